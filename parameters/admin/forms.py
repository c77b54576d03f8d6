"""A schedule's form, made from its definition: a field a value, and editable rows for each table."""

import datetime as dt
import re
from dataclasses import replace
from decimal import Decimal
from typing import Any, Literal, get_args, get_origin

from django import forms

from margin_admin.errors import Refusal
from margin_admin.pages.forms import DateField, FigureField, TimeField, choice, rows_of
from margin_admin.units import Unit, show
from parameters.blocks import opening_values
from parameters.schedules.base import LARGEST, About, Declaration, Schedule, Values
from parameters.schedules.display import fields_of, row_type, type_of

_SUFFIXES = {Unit.FRACTION: "%", Unit.DOLLARS: "$", Unit.BPS: "bps", Unit.TEXT: "", Unit.NUMBER: ""}


class ScheduleForms:
    def __init__(
        self, division: str, schedule: type[Schedule], start: Schedule | None, posted: Any, more: dict[str, forms.Field]
    ) -> None:
        self.schedule = schedule
        self.form = forms.Form(posted)
        self.tables: dict[str, Any] = {}
        for name in fields_of(schedule):
            about, given = (
                schedule.about(name),
                getattr(start, name) if start else schedule.model_fields[name].get_default(),
            )
            if row := row_type(schedule, name):
                filings = {column: row.about(column).filing for column in fields_of(row)}
                fields = {
                    column: _field(row, column, "Filed" if filings[column] else "Illustrative") for column in filings
                }
                help = about.help + "".join(
                    f" The filed columns are from {each}." for each in {*filings.values()} - {""}
                )
                rows = [
                    {column: _shown(getattr(each, column), row.about(column)) for column in fields} for each in given
                ]
                self.tables[name] = rows_of(name, about.label, help, fields, rows, posted, ordered=name == "groups")
            elif isinstance(given, dict):
                fields = {
                    "key": forms.CharField(label="Category"),
                    "rate": FigureField(label=_label(about), help_text=_source(about)),
                }
                self.tables[name] = rows_of(
                    name,
                    about.label,
                    about.help,
                    fields,
                    [{"key": k, "rate": _shown(v, about)} for k, v in given.items()],
                    posted,
                )
            else:
                filed = getattr(opening_values(division, schedule), name, None)
                source = "" if issubclass(schedule, Declaration) else _source(about, filed)
                self.form.fields[name] = field = _field(
                    schedule, name, " ".join(filter(None, [about.help, _bounds(about), source]))
                )
                field.initial = _shown(given, about) if start or not schedule.model_fields[name].is_required() else None
        self.form.fields |= more

    def values(self) -> Schedule:
        found = _cleaned(self.schedule, self.form.cleaned_data)
        for name, table in self.tables.items():
            kept = (
                table.ordered_forms
                if table.can_order
                else [row for row in table if row.cleaned_data and row not in table.deleted_forms]
            )
            if row := row_type(self.schedule, name):
                found[name] = [_cleaned(row, each.cleaned_data) for each in kept]
                continue
            found[name] = {each.cleaned_data["key"]: float(each.cleaned_data["rate"]) for each in kept}
            if len(found[name]) < len(kept):
                raise Refusal("Two rows have the same category.")
        try:
            return self.schedule.read(found)
        except Refusal as refusal:
            raise Refusal(
                *(replace(fault, problem=self._where(fault.column) + fault.problem) for fault in refusal.faults)
            ) from None

    def _where(self, path: str) -> str:
        row = re.match(r"(\w+)\.(\d+)", path)
        return f"{self.schedule.about(row[1]).label}, row {row[2]}: " if row else ""


def _label(about: About) -> str:
    suffix = _SUFFIXES.get(about.unit, about.unit.value)
    return f"{about.label} ({suffix})" if suffix else about.label


def _source(about: About, filed: Any = None) -> str:
    if not about.filing:
        return "Illustrative."
    return f"Filed in {about.filing}" + (f" as {show(filed, about.unit)}." if filed is not None else ".")


def _bounds(about: About) -> str:
    bounds = {"At least": about.at_least, "Above": about.above, "Below": about.below, "At most": about.at_most}
    said = [f"{words} {show(bound, about.unit)}" for words, bound in bounds.items() if bound and abs(bound) < LARGEST]
    return f"{', '.join(said).capitalize()}{f' ({about.bound_filing})' * bool(about.bound_filing)}." if said else ""


def _field(model: type[Values], name: str, help_text: str) -> forms.Field:
    kind, optional = type_of(model, name)
    required = not optional and kind is not bool and model.model_fields[name].default not in ((), "")
    options: dict[str, Any] = {"label": _label(model.about(name)), "help_text": help_text, "required": required}
    if get_origin(kind) is Literal:
        return choice(options.pop("label"), {value: value.replace("_", " ") for value in get_args(kind)}, **options)
    fields = {
        bool: forms.BooleanField,
        int: forms.IntegerField,
        float: FigureField,
        dt.date: DateField,
        dt.time: TimeField,
    }
    field: forms.Field = fields.get(kind, forms.CharField)(**options)
    return field


def _shown(value: Any, about: About) -> Any:
    if isinstance(value, float):
        return f"{(Decimal(repr(value)) * (100 if about.unit == Unit.FRACTION else 1)).normalize():,f}"
    return ", ".join(value) if isinstance(value, tuple) else value


def _cleaned(model: type[Values], data: dict[str, Any]) -> dict[str, Any]:
    found = {}
    for name in (name for name in model.model_fields if name in data):
        value, (kind, optional) = data[name], type_of(model, name)
        if isinstance(value, Decimal):
            value = float(value / (100 if model.about(name).unit == Unit.FRACTION else 1))
        elif get_origin(kind) is tuple:
            value = [part for part in re.split(r"\s*[,;]\s*", value) if part]
        found[name] = None if optional and value == "" else value
    return found
