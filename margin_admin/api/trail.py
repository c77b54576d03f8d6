"""The amounts in audit events, in the API's one form. The trail cannot change, so each app says where they are."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from margin_admin.governance.models import AuditEvent
from margin_admin.units import Unit, money_text


@dataclass(frozen=True)
class Amounts:
    """Names, at any depth of `before` and `after`, that hold an amount or a mapping of them."""

    names: Collection[str]
    only_in: Callable[[AuditEvent], bool] = lambda event: True
    are_cents: bool = False


AMOUNTS: list[Amounts] = []  # an app's registry adds its own


def contents_of(event: AuditEvent) -> tuple[dict[str, Any], dict[str, Any]]:
    """An event's `before` and `after`, with each amount as a string with two decimals."""
    units_in_a_dollar: dict[str, int] = {}
    for amounts in AMOUNTS:
        if amounts.only_in(event):
            units_in_a_dollar |= dict.fromkeys(amounts.names, 100 if amounts.are_cents else 1)
    before, after = event.changes
    return _written(before, units_in_a_dollar), _written(after, units_in_a_dollar)


def _written(value: Any, units_in_a_dollar: dict[str, int]) -> Any:
    if isinstance(value, list):
        return [_written(each, units_in_a_dollar) for each in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"title", "note", "columns", "rows"}:
        return _saved_table(value)
    found = {}
    for name, inner in value.items():
        is_an_amount = name in units_in_a_dollar
        found[name] = _amount(inner, units_in_a_dollar[name]) if is_an_amount else _written(inner, units_in_a_dollar)
    return found


def _amount(value: Any, units_in_a_dollar: int) -> Any:
    if isinstance(value, dict):
        return {key: _amount(each, units_in_a_dollar) for key, each in value.items()}
    with suppress(InvalidOperation, ValueError):  # it is blank, or a file's name or column that happens to match
        return money_text(Decimal(str(value)) / units_in_a_dollar)
    return value


def _saved_table(table: dict[str, Any]) -> dict[str, Any]:
    units = [unit for _, unit in table["columns"]]
    rows = []
    for row in table["rows"]:
        rows.append([_amount(cell, 1) if unit == Unit.DOLLARS else cell for cell, unit in zip(row, units, strict=True)])
    return table | {"rows": rows}
