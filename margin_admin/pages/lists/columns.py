"""The columns, filters and groupings of a staff list."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db import models
from django.db.models import Q, QuerySet

from margin_admin.clock import in_new_york
from margin_admin.pages.blocks import Table
from margin_admin.pages.forms import DateField, choice
from margin_admin.units import Unit

YES_NO = {"1": "Yes", "0": "No"}


@dataclass(frozen=True)
class Listed:
    """A column of a list."""

    label: str
    value: str | Callable[[Any], Any]  # an attribute, or a function of the record
    unit: Unit = Unit.TEXT
    order: str = ""

    def of(self, record: Any) -> Any:
        """The record's value in this column, or None if it is blank."""
        value = attrgetter(self.value)(record) if isinstance(self.value, str) else self.value(record)
        return None if value == "" else value


@dataclass(frozen=True)
class Filter:
    """A list's filter: a choice; or with no choices, an exact value, which shows only when a link has set it."""

    name: str
    label: str = ""
    choices: Any = None  # a mapping, pairs or plain values; or a function that gives them
    lookup: str = ""
    conditions: Mapping[str, Q | Callable[[], Q]] | None = None  # for choices that are not a field's values
    default: str = ""
    matching: Callable[[str], Q] | None = None  # for an exact value that no one lookup finds

    def narrow(self, records: QuerySet[Any], value: str) -> QuerySet[Any]:
        if self.matching:
            return records.filter(self.matching(value))
        if self.conditions:
            condition = self.conditions[value]
            return records.filter(condition() if callable(condition) else condition)
        try:
            return records.filter(**{self.lookup or self.name: value})
        except (ValueError, ValidationError):
            return records.none()


@dataclass(frozen=True)
class Lasting:
    """The fields with a record's first and last days. From and To find it by any day in between."""

    first: str
    last: str


@dataclass(frozen=True)
class Grouping:
    label: str
    field: str
    # Given the records and the address of one group's own list: each group's key, and a table with its row.
    table: Callable[[QuerySet[Any], Callable[[str], str]], tuple[list[str], Table]]


def filter_form(filters: list[Filter], dated: bool, query: Mapping[str, Any]) -> forms.Form:
    """The form above a list: its search box, its filters and, if it is dated, From and To."""
    form = forms.Form(query)
    form.fields["q"] = forms.CharField(label="Search", required=False, widget=forms.TextInput({"type": "search"}))
    for each in filters:
        label = each.label or each.name.replace("_", " ").capitalize()
        if each.choices is not None:
            choices = each.choices() if callable(each.choices) else each.choices
            form.fields[each.name] = choice(label, choices, required=False, blank="All")
            if each.default:
                form.fields[each.name].widget.choices = list(each.choices.items())
        elif query.get(each.name):
            form.fields[each.name] = forms.CharField(label=label, required=False)
    if dated:
        form.fields |= {"from": DateField(label="From", required=False), "to": DateField(label="To", required=False)}
    return form


def narrowed(
    records: QuerySet[Any], filters: list[Filter], dated_by: str | Lasting, asked: Mapping[str, Any]
) -> QuerySet[Any]:
    """The records that pass the filters and fall between the dates asked for."""
    for each in filters:
        if value := asked.get(each.name) or each.default:
            records = each.narrow(records, value)
    if isinstance(dated_by, Lasting):
        ends = {f"{dated_by.last}__gte": asked.get("from"), f"{dated_by.first}__lte": asked.get("to")}
        return records.filter(**{lookup: day for lookup, day in ends.items() if day})
    is_own_field = dated_by and "__" not in dated_by
    timed = is_own_field and isinstance(records.model._meta.get_field(dated_by), models.DateTimeField)
    for key, lookup, time in (("from", "gte", dt.time.min), ("to", "lte", dt.time.max)):
        if day := asked.get(key):
            records = records.filter(**{f"{dated_by}__{lookup}": in_new_york(day, time) if timed else day})
    return records
