"""Slips in a request for a new version that show only beside today's date, or beside the desk's other versions."""

import datetime as dt
from collections.abc import Iterator

from margin_admin.clock import today
from margin_admin.errors import Fault
from margin_admin.units import show
from parameters import versions
from parameters.schedules.base import Declaration
from parameters.schedules.rules.declarations import ActivityException, BlackoutPeriod, PortfolioEntry, VolatileMarket
from parameters.schedules.rules.intraday import IntradayMtm
from parameters.schedules.rules.var import FixedIncomeVar
from parameters.schedules.timeline import Version

_FURTHEST = dt.timedelta(days=731)
_LONGEST = dt.timedelta(days=366)
_CHECK_THE_YEAR = "Check the year."


def on_this_desk(version: Version) -> Iterator[Fault]:
    """Yields a fault for each slip in a version that is asked for today."""
    yield from _wrong_years(version)
    if isinstance(version.values, Declaration):
        yield from _repeats(version, version.values)
    if isinstance(version.values, VolatileMarket):
        yield from _looser_than_usual(version, version.values)


def _wrong_years(version: Version) -> Iterator[Fault]:
    values = version.values
    if version.start > today() + _FURTHEST:  # no other version could then take effect before it
        yield Fault(f"{version.start} is over two years away.", column="effective", remedy=_CHECK_THE_YEAR)
    is_temporary = isinstance(values, BlackoutPeriod | ActivityException | VolatileMarket)
    if is_temporary and isinstance(values, Declaration) and values.last_day() > version.start + _LONGEST:
        problem = f"From {version.start} to {values.last_day()} is over a year."
        yield Fault(problem, column="until", remedy=_CHECK_THE_YEAR)
    if isinstance(values, FixedIncomeVar) and values.stress_start > today():
        problem = f"A stress period from {values.stress_start} has no scenarios yet."
        yield Fault(problem, column="stress_start", remedy=_CHECK_THE_YEAR)


def _repeats(version: Version, values: Declaration) -> Iterator[Fault]:
    """Amounts add up, so one that is declared again, even to prolong it, would count twice on the days in common."""
    differs_in = {"until"} if isinstance(values, PortfolioEntry) else set()
    for stored in versions.standing(division=version.division, schedule=values.key):
        other = stored.version
        assert isinstance(other.values, Declaration)
        if other.values.model_dump(exclude=differs_in) != values.model_dump(exclude=differs_in):
            continue
        last_day = other.values.last_day()
        if differs_in and other.start <= values.last_day() and version.start <= last_day:
            problem = f"The same amount is already declared for this portfolio until {last_day}, and would count twice."
            yield Fault(problem, remedy="To prolong it, start on the next day. To change it, end it early first.")
        elif not differs_in and other.start <= version.start:
            yield Fault(f"The same is already declared, until {last_day}.")


def _looser_than_usual(version: Version, market: VolatileMarket) -> Iterator[Fault]:
    """A check takes the stricter of the two, so members would be told of a threshold that does not apply."""
    timeline = versions.timeline(division=version.division)
    usual = timeline.on(version.division, version.start)[IntradayMtm]
    for field, stricter in (("dollar_threshold", min), ("percent_threshold", min), ("coverage_target", max)):
        declared = getattr(market, field)
        standing = getattr(usual, field, None)
        if declared and standing is not None and stricter(declared, standing) != declared:
            about = market.about(field)
            problem = (
                f"{about.label} of {show(declared, about.unit)} is looser than the usual {show(standing, about.unit)}."
            )
            yield Fault(problem, column=field, remedy="Give a stricter one, or leave it blank.")
