"""A schedule's values as labelled entries, for every page, diff, notice and export."""

import re
from dataclasses import dataclass, replace
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from margin_admin.errors import Fault
from margin_admin.units import show
from margin_admin.words import label_of
from parameters.schedules.base import About, Values


@dataclass(frozen=True)
class Entry:
    label: str
    value: Any
    about: About
    keyed: str = ""  # the label with a table's own key in it, for programs
    key: str = ""  # such as `groups.UST_0_1.to_years`. Neither its label nor its row's place changes it
    kind: Any = None  # its type, even if it is blank
    row_keys: tuple[str, ...] = ()  # of a table

    @property
    def text(self) -> str:
        if isinstance(self.value, str) and re.fullmatch("[a-z_]+", self.value):  # one of a few choices
            return label_of(self.value)
        return show(None if self.value in ((), "") else self.value, self.about.unit)


def type_of(model: type[Values], field: str) -> tuple[Any, bool]:
    """A field's bare type, and whether it may be blank."""
    kind: Any = model.model_fields[field].annotation
    optional = get_origin(kind) in (Union, UnionType)
    kind = get_args(kind)[0] if optional else kind
    return (get_args(kind)[0] if get_origin(kind) is Annotated else kind), optional


def row_type(model: type[Values], field: str) -> type[Values] | None:
    """The type of a row, for a field that is a table."""
    inner = next(iter(get_args(type_of(model, field)[0])), None)
    return inner if isinstance(inner, type) and issubclass(inner, Values) else None


def fields_of(model: type[Values], published_only: bool = False) -> list[str]:
    """The names of a schedule's fields in the order shown, with its method, account and participant first."""
    names = [name for name in model.model_fields if model.about(name).published or not published_only]
    return sorted(names, key=lambda name: name not in ("method", "account", "participant"))


def in_labels(model: type[Values], fault: Fault) -> Fault:
    """A fault in a schedule's values, with the labels of its form in place of the names in a parameters file."""
    field, *within = fault.column.split(".")
    where = ""
    if field in model.model_fields and (row := row_type(model, field)) and within:
        where = f"{model.about(field).label}, row {within[0]}: "
        model = row
        field = within[-1]
    problem = fault.problem
    if field in model.model_fields and model.about(field).label not in problem:
        where += f"{model.about(field).label}: "
    names = "|".join(name for name in model.model_fields if "_" in name)
    if names:
        problem = re.sub(rf"\b({names})\b", lambda name: f"“{model.about(name[0]).label}”", problem)
    return replace(fault, problem=where + problem)


def published(values: Values) -> dict[str, Any]:
    """The values that anyone may see, as JSON."""
    model = type(values)
    dumped = values.model_dump(mode="json")
    return {
        name: [published(row) for row in getattr(values, name)] if row_type(model, name) else dumped[name]
        for name in fields_of(model, published_only=True)
    }


def entries(values: Values, published_only: bool = False) -> list[Entry]:
    """Every value as a labelled entry. A table gives one that names its rows, and one for each cell."""
    model = type(values)
    found = []
    for name in fields_of(model, published_only):
        about, value = model.about(name), getattr(values, name)
        if row_type(model, name):
            names = tuple(row.row_name for row in value)
            found.append(Entry(about.label, names, about, key=name, row_keys=tuple(row.row_key for row in value)))
            for row in value:
                for cell in entries(row, published_only):
                    label = f"{row.row_name}: {cell.label.lower()}"
                    found.append(replace(cell, label=label, key=f"{name}.{row.row_key}.{cell.key}"))
        elif isinstance(value, dict):
            for key, each in value.items():
                label = f"{about.label}: {label_of(key)}"
                found.append(Entry(label, each, about, f"{about.label}: {key}", f"{name}.{key}", type(each)))
        else:
            found.append(Entry(about.label, value, about, key=name, kind=type_of(model, name)[0]))
    return found


def differences(old: Values | None, new: Values | None, published_only: bool = False) -> list[tuple[str, str, str]]:
    """Label, old value and new value, for each that differs."""
    before = _filled_entries(old, published_only)
    after = _filled_entries(new, published_only)
    pairs = ((label, before.get(label), after.get(label)) for label in after | before)
    return [(label, was.text if was else "—", now.text if now else "—") for label, was, now in pairs if was != now]


def _filled_entries(values: Values | None, published_only: bool) -> dict[str, Entry]:
    found = entries(values, published_only) if values else []
    return {entry.label: entry for entry in found if entry.value not in (None, (), "")}


def source(entry: Entry, opening: Values | None) -> str:
    """Where a value comes from, in words. It is from a filing only while it is still the one that was filed."""
    if not entry.about.filing:
        return "Illustrative"
    filed = {each.label: each.value for each in entries(opening)} if opening else {}
    same = entry.about.label == "Method" or (entry.label in filed and filed[entry.label] == entry.value)
    return f"Filing {entry.about.filing}" if same else f"Changed from {entry.about.filing}"
