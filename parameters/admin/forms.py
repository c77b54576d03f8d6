"""A schedule's form, made from its definition: a field a value, and editable rows for each table."""

import datetime as dt
import re
from decimal import Decimal
from typing import Any, Literal, get_args, get_origin

from django import forms

from margin_admin.errors import Refusal, refuse_if
from margin_admin.pages.forms import DateField, FigureField, TimeField, choice, filled_rows, rows_of
from margin_admin.units import Unit, show
from parameters.blocks import opening_values
from parameters.schedules.base import LARGEST, About, Declaration, Schedule, Values
from parameters.schedules.display import fields_of, in_labels, row_type, type_of
from parameters.schedules.limits import Limit, limit_on, slips

_SUFFIXES = {Unit.FRACTION: "%", Unit.DOLLARS: "$", Unit.BPS: "bps", Unit.TEXT: "", Unit.NUMBER: ""}


class ScheduleForms:
    """The form for a schedule's single values and the fields in `more`, and a formset for each of its tables."""

    def __init__(
        self, division: str, schedule: type[Schedule], start: Schedule | None, posted: Any, more: dict[str, forms.Field]
    ) -> None:
        self.schedule = schedule
        self.form = forms.Form(posted)
        self.tables: dict[str, Any] = {}
        for name in fields_of(schedule):
            about = schedule.about(name)
            given = getattr(start, name) if start else schedule.model_fields[name].get_default()
            if row := row_type(schedule, name):
                self.tables[name] = _table_of_rows(name, about, row, given, posted)
            elif isinstance(given, dict):
                self.tables[name] = _table_of_rates(name, about, given, posted)
            else:
                filed = getattr(opening_values(division, schedule), name, None)
                source = "" if issubclass(schedule, Declaration) else _source(about, filed)
                help_text = " ".join(filter(None, [about.help, _bounds(about, limit_on(schedule, name)), source]))
                self.form.fields[name] = _field(schedule, name, help_text)
                if start or not schedule.model_fields[name].is_required():
                    self.form.fields[name].initial = _shown(given, about)
        self.form.fields |= more

    def values(self) -> Schedule:
        """The schedule that was entered. It is refused if it breaks one of the schedule's rules."""
        found = _cleaned(self.schedule, self.form.cleaned_data)
        for name, table in self.tables.items():
            rows = [each.cleaned_data for each in table.ordered_forms] if table.can_order else filled_rows(table)
            if row := row_type(self.schedule, name):
                found[name] = [_cleaned(row, each) for each in rows]
                continue
            found[name] = {each["key"]: float(each["rate"]) for each in rows}
            if len(found[name]) < len(rows):
                raise Refusal("Two rows have the same category.")
        try:
            values = self.schedule.read(found)
            refuse_if(slips(values))
        except Refusal as refusal:
            raise Refusal(*(in_labels(self.schedule, fault) for fault in refusal.faults)) from None
        return values


def _table_of_rows(name: str, about: About, row: type[Values], given: Any, posted: Any) -> Any:
    filings = {column: row.about(column).filing for column in fields_of(row)}
    fields = {column: _field(row, column, "Filed" if filings[column] else "Illustrative") for column in filings}
    help = about.help + "".join(f" The filed columns are from {each}." for each in {*filings.values()} - {""})
    rows = [{column: _shown(getattr(each, column), row.about(column)) for column in fields} for each in given]
    return rows_of(name, about.label, help, fields, rows, posted, ordered=name == "groups")


def _table_of_rates(name: str, about: About, given: dict[str, float], posted: Any) -> Any:
    fields = {
        "key": forms.CharField(label="Category"),
        "rate": FigureField(label=_label(about), help_text=_source(about)),
    }
    rows = [{"key": category, "rate": _shown(rate, about)} for category, rate in given.items()]
    return rows_of(name, about.label, about.help, fields, rows, posted)


def _label(about: About) -> str:
    suffix = _SUFFIXES.get(about.unit, about.unit.value)
    return f"{about.label} ({suffix})" if suffix else about.label


def _source(about: About, filed: Any = None) -> str:
    if not about.filing:
        return "Illustrative."
    return f"Filed in {about.filing}" + (f" as {show(filed, about.unit)}." if filed is not None else ".")


def _bounds(about: About, limit: Limit) -> str:
    own = {"at least": about.at_least, "above": about.above, "below": about.below, "at most": about.at_most}
    own = {words: bound for words, bound in own.items() if bound and abs(bound) < LARGEST}
    cited = f" ({about.bound_filing})" if about.bound_filing else ""
    limits = {"at least": limit.at_least, "at most": limit.at_most}
    sentences = []
    for bounds, source in ((own, cited), (limits, "")):
        said = ", ".join(f"{words} {show(bound, about.unit)}" for words, bound in bounds.items() if bound)
        if said:
            sentences.append(f"{said[0].upper()}{said[1:]}{source}.")
    return " ".join(sentences)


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
        value = data[name]
        kind, optional = type_of(model, name)
        if isinstance(value, Decimal):
            value = float(value / (100 if model.about(name).unit == Unit.FRACTION else 1))
        elif get_origin(kind) is tuple:
            value = [part for part in re.split(r"\s*[,;]\s*", value) if part]
        found[name] = None if optional and value == "" else value
    return found
