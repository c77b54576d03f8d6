"""The times and thresholds that apply to calls today."""

from collections.abc import Iterable
from decimal import Decimal

from margin_admin.clock import today
from margin_admin.units import cents
from parameters.schedules.rules.calls import Calls
from parameters.versions import timeline


def rules_of(division: str) -> Calls:
    """Returns the division's schedule for calls, as it is in force today."""
    return timeline(division=division, schedule=Calls.key).on(division, today())[Calls]


def needs_senior(total: Decimal, divisions: Iterable[str]) -> bool:
    """Says whether the total reaches the senior approver's threshold in any of these divisions."""
    return any(cents(total) >= cents(rules_of(division).senior_threshold) for division in set(divisions))
