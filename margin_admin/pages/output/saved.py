"""A table as JSON, for one that is made once and must read the same ever after."""

from decimal import Decimal
from typing import Any

from margin_admin.pages.blocks import Col, Table, words
from margin_admin.units import Unit


def saved(table: Table) -> dict[str, Any]:
    """A table as JSON to store. Numbers stay numbers, and other cells become their text."""

    def cell(value: Any, col: Col) -> Any:
        if isinstance(value, Decimal):
            return float(value)
        return value if value is None or isinstance(value, int | float | str) else words(value, col.unit)

    rows = [[cell(value, col) for value, col in zip(row, table.cols, strict=True)] for row in table.rows]
    columns = [[col.label, col.unit] for col in table.cols]
    return {"title": table.title, "note": table.note, "columns": columns, "rows": rows}


def restored(stored: dict[str, Any]) -> Table:
    """The table that `saved` stored."""
    columns = [Col(label, Unit(unit)) for label, unit in stored["columns"]]
    return Table(stored["title"], columns, stored["rows"], note=stored["note"])
