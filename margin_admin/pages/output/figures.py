"""How figures are set on a page: in a column, all to the same places; in a tile, short enough to take in."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from margin_admin.pages.blocks import Table
from margin_admin.units import Unit, show

_SUFFIXES = {Unit.NUMBER: "", Unit.FRACTION: "%", Unit.BPS: " bps"}
_BILLION = 10**9


def aligned_rows(table: Table) -> list[list[Any]]:
    """A table's rows and total, with each plain number written to its column's number of places."""
    rows = [list(row) for row in table.rows]
    if table.total:
        rows.append(list(table.total))
    for place, col in enumerate(table.cols):
        if col.unit not in _SUFFIXES:
            continue
        scale = 100 if col.unit == Unit.FRACTION else 1
        numbered = [row for row in rows if type(row[place]) in (int, float)]
        places = _places([row[place] * scale for row in numbered], col.unit)
        for row in numbered:
            rounded = round(row[place] * scale, places) + 0  # never −0
            row[place] = f"{rounded:,.{places}f}{_SUFFIXES[col.unit]}".replace("-", "−")
    return rows


def _places(values: Sequence[float], unit: Unit) -> int:
    """The fewest decimal places that show every value whole. Computed values have no end, and are rounded."""
    for places in range(7 if unit == Unit.NUMBER else 5):
        if all(abs(value - round(value, places)) < 1e-9 for value in values):
            return places
    is_large = max(map(abs, values)) >= 1000
    return 4 if unit == Unit.NUMBER and not is_large else 2


def short(amount: Decimal) -> str:
    """An amount short enough for a tile: in billions if it is that large, and with no cents from $10,000."""
    sign = "−" if amount < 0 else ""
    if abs(amount) >= _BILLION:
        return f"{sign}${abs(amount) / _BILLION:,.2f}bn"
    if abs(amount) >= 10_000 or not amount:
        return f"{sign}${abs(amount):,.0f}"
    return show(amount, Unit.DOLLARS)
