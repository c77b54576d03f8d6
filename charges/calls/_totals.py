"""Sums of calls."""

from collections.abc import Iterable
from decimal import Decimal

from charges.calls.models import NOTHING, Call


def total_amount(calls: Iterable[Call]) -> Decimal:
    """After relief and corrections, whether paid or not."""
    return sum((call.amount for call in calls), NOTHING)


def total_owed(calls: Iterable[Call]) -> Decimal:
    return sum((call.owed for call in calls), NOTHING)
