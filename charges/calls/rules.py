"""The times and thresholds that apply to calls today."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from functools import cache

from margin_admin.clock import today
from margin_admin.units import cents
from parameters.schedules.rules.calls import Calls
from parameters.versions import timeline


def rules_of(division: str) -> Calls:
    return timeline(division=division, schedule=Calls.key).on(division, today())[Calls]


class Waits:
    """Looks each division's rules up once, for work on many calls."""

    def __init__(self) -> None:
        self._rules = cache(rules_of)

    def to_pay(self, division: str) -> dt.timedelta:
        return dt.timedelta(minutes=self._rules(division).pay_minutes)

    def to_hold(self, division: str) -> dt.timedelta:
        return dt.timedelta(minutes=self._rules(division).hold_minutes)


def needs_senior(total: Decimal, divisions: Iterable[str]) -> bool:
    return any(cents(total) >= cents(rules_of(division).senior_threshold) for division in set(divisions))
