"""A schedule's values for programs: each with a key that stays, its type and its unit."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from margin_admin.units import Unit, money_text
from parameters.schedules.base import Values
from parameters.schedules.display import Entry, entries, fields_of, row_type

TYPES = ("money", "number", "integer", "boolean", "text", "date", "time", "list")
_TYPES = {float: "number", int: "integer", bool: "boolean", dt.date: "date", dt.time: "time"}


@dataclass(frozen=True)
class Parameter:
    key: str
    label: str
    type: str
    unit: str | None
    value: Any


def parameters(values: Values, published_only: bool = False) -> list[Parameter]:
    """Every value of a schedule. A table gives a list of its rows' keys, in order, and then each cell."""
    return [_parameter(entry) for entry in entries(values, published_only)]


def by_key(values: Values, published_only: bool = False) -> dict[str, Parameter]:
    """A schedule's `parameters`, by their keys."""
    return {each.key: each for each in parameters(values, published_only)}


def changed(schedule: str, old: dict[str, Parameter], new: dict[str, Parameter]) -> list[dict[str, Any]]:
    """Each parameter that differs, with its `schedule`, `old` and `new`."""
    changes = []
    for key, named in (old | new).items():
        was = old[key].value if key in old else None
        now = new[key].value if key in new else None
        if was != now:
            changes.append(vars(named) | {"schedule": schedule, "old": was, "new": now})
    return changes


def _parameter(entry: Entry) -> Parameter:
    unit = entry.about.unit
    value = entry.value
    if isinstance(value, tuple):
        return Parameter(entry.key, entry.label, "list", None, list(entry.row_keys or value))
    if unit == Unit.DOLLARS:
        return Parameter(entry.key, entry.label, "money", unit.code, None if value is None else money_text(value))
    if isinstance(value, dt.date | dt.time):
        value = value.isoformat()
    return Parameter(entry.key, entry.label, _TYPES.get(entry.kind, "text"), unit.code, value)


def with_money(values: Values, published_only: bool = False) -> dict[str, Any]:
    """A schedule's values as a parameters file nests them, with dollars as the API writes them."""
    model = type(values)
    found = values.model_dump(mode="json", include=set(fields_of(model, published_only)))
    for name, value in found.items():
        if row_type(model, name):
            found[name] = [with_money(row, published_only) for row in getattr(values, name)]
        elif model.about(name).unit == Unit.DOLLARS and value is not None:
            found[name] = money_text(value)
    return found


def names_in_dollars(model: type[Values]) -> set[str]:
    """The names of a schedule's values that are dollars, with those in its tables."""
    names = set()
    for name in model.model_fields:
        if row := row_type(model, name):
            names |= names_in_dollars(row)
        elif model.about(name).unit == Unit.DOLLARS:
            names.add(name)
    return names
