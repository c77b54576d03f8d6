"""What a figure measures, and how it is written for a reader."""

import datetime as dt
from decimal import ROUND_HALF_UP, Decimal
from enum import StrEnum
from typing import Any

from margin_admin.clock import NEW_YORK, AsOf

CENT = Decimal("0.01")
_TOO_LONG_TO_SHOW = 10**21  # only a slip is so large, and its refusal quotes it


class Unit(StrEnum):
    TEXT = "text"
    DOLLARS = "dollars"
    FRACTION = "fraction"  # held as 0.3, shown as 30%
    BPS = "basis points"
    NUMBER = "number"
    DAYS = "days"
    BUSINESS_DAYS = "Business Days"
    YEARS = "years"
    MINUTES = "minutes"
    SECONDS = "seconds"  # of a time, that it is shown to the second

    @property
    def code(self) -> str | None:
        """Its name in the API, such as `basis_points`. Text has none."""
        return None if self in (Unit.TEXT, Unit.SECONDS) else self.lower().replace(" ", "_")


def dollars(cents: int) -> Decimal:
    """Returns whole cents as exact dollars."""
    return Decimal(int(cents)).scaleb(-2)


def cents(amount: Decimal | float) -> int:
    """Returns dollars as whole cents, with a half rounded away from zero."""
    exact = amount if isinstance(amount, Decimal) else Decimal(str(amount))
    return int(exact.quantize(CENT, ROUND_HALF_UP).scaleb(2))


def money_text(amount: Decimal | float) -> str:
    """Returns dollars in their one form for programs: a string with two decimals."""
    return str(dollars(cents(amount)))


def show(value: Any, unit: Unit = Unit.TEXT) -> str:
    """Returns a value as a reader sees it on a page or in a letter."""
    if value is None:
        return "—"
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, AsOf):
        return value.label
    if isinstance(value, dt.datetime):
        pattern = "%Y-%m-%d %H:%M:%S" if unit == Unit.SECONDS else "%Y-%m-%d %H:%M"
        return f"{value.astimezone(NEW_YORK):{pattern}} New York"
    if isinstance(value, dt.time):
        return f"{value:%H:%M} New York"
    if isinstance(value, list | tuple):
        return ", ".join(show(each, unit) for each in value)
    if unit == Unit.TEXT or not isinstance(value, int | float | Decimal):
        return str(value)
    if value >= _TOO_LONG_TO_SHOW or value <= -_TOO_LONG_TO_SHOW:
        return f"{Decimal(value):.3g}".replace("-", "−")
    if unit == Unit.DOLLARS:
        amount = dollars(cents(value))
        return f"{'−' if amount < 0 else ''}${abs(amount):,}"
    if unit == Unit.FRACTION:
        return f"{_figure(value * 100, 4)}%"
    suffix = {Unit.NUMBER: "", Unit.BPS: " bps"}.get(unit, f" {unit.removesuffix('s') if value == 1 else unit}")
    return _figure(value, 9 if -1000 < value < 1000 else 4) + suffix


def _figure(value: float | Decimal, places: int) -> str:
    text = f"{value:,.{places}f}".rstrip("0").rstrip(".")
    return "0" if text == "-0" else text.replace("-", "−")
