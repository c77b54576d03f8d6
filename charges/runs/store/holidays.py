"""The published holidays that a run used. A newer `holidays` library may list others."""

import csv
import datetime as dt
from functools import cache
from importlib import resources
from typing import Any

from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay

Years = dict[int, dict[dt.date, SpecialDay]]
Stored = dict[str, list[dict[str, Any]]]  # by year, as a manifest holds them


def as_json(years: Years) -> Stored:
    """Returns the holidays as a manifest stores them."""
    return {str(year): [closures.as_json(days[day]) for day in sorted(days)] for year, days in years.items()}


def from_json(stored: Stored) -> Years:
    """Reads a manifest's holidays back."""
    return {int(year): {each.day: each for each in map(closures.from_json, days)} for year, days in stored.items()}


@cache  # every manifest of that release asks for it
def of_first_release(market: str) -> Years:
    """Returns the holidays of the library that 0.1.0 pinned, since its manifests list none."""
    text = resources.files(__package__).joinpath("holidays_0.1.0.csv").read_text(encoding="utf-8")
    years: Years = {year: {} for year in range(1990, 2036)}
    for row in csv.DictReader(line for line in text.splitlines() if not line.startswith("#")):
        if row["market"] == market:
            special = closures.from_json(row | {"closed": not row["closes_at"], "closes_at": row["closes_at"] or None})
            years[special.day.year][special.day] = special
    return years


def differences(before: Years, after: Years) -> list[str]:
    """Describes each day that has opened or closed, in the years that both know."""
    found = []
    for year in sorted(before.keys() & after.keys()):
        was_closed = {day for day, special in before[year].items() if special.closed}
        is_closed = {day for day, special in after[year].items() if special.closed}
        for day in sorted(was_closed ^ is_closed):
            found.append(f"{day} is now {'closed' if day in is_closed else 'open'}")
    return found
