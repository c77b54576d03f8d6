"""A staff list: search, filters, order, pages and export, the same for every model."""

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
from margin_admin.pages.forms import DateField, choice
from margin_admin.units import Unit

YES_NO = {"1": "Yes", "0": "No"}


@dataclass(frozen=True)
class Listed:
    label: str
    value: str | Callable[[Any], Any]  # an attribute, or a function of the record
    unit: Unit = Unit.TEXT
    order: str = ""

    def of(self, record: Any) -> Any:
        value = (attrgetter(self.value) if isinstance(self.value, str) else self.value)(record)
        return None if value == "" else value


@dataclass(frozen=True)
class Filter:
    """A choice; or with no choices, an exact value, which shows only when a link has set it."""

    name: str
    label: str = ""
    choices: Any = None  # a mapping, pairs or plain values; or a function that gives them
    lookup: str = ""
    conditions: Mapping[str, Q | Callable[[], Q]] | None = None  # for choices that are not a field's values
    default: str = ""

    def narrow(self, records: QuerySet[Any], value: str) -> QuerySet[Any]:
        if self.conditions:
            condition = self.conditions[value]
            return records.filter(condition() if callable(condition) else condition)
        try:
            return records.filter(**{self.lookup or self.name: value})
        except (ValueError, ValidationError):
            return records.none()


def filter_form(filters: list[Filter], dated: bool, query: Mapping[str, Any]) -> forms.Form:
    form = forms.Form(query)
    form.fields["q"] = forms.CharField(label="Search", required=False, widget=forms.TextInput({"type": "search"}))
    for each in filters:
        label = each.label or each.name.replace("_", " ").capitalize()
        if each.choices is not None:
            form.fields[each.name] = choice(
                label, each.choices() if callable(each.choices) else each.choices, False, "All"
            )
            if each.default:
                form.fields[each.name].widget.choices = list(each.choices.items())
        elif query.get(each.name):
            form.fields[each.name] = forms.CharField(label=label, required=False)
    if dated:
        form.fields |= {"from": DateField(label="From", required=False), "to": DateField(label="To", required=False)}
    return form


def narrowed(records: QuerySet[Any], filters: list[Filter], dated_by: str, asked: Mapping[str, Any]) -> QuerySet[Any]:
    for each in filters:
        if value := asked.get(each.name) or each.default:
            records = each.narrow(records, value)
    timed = (
        dated_by and "__" not in dated_by and isinstance(records.model._meta.get_field(dated_by), models.DateTimeField)
    )
    for key, lookup, time in (("from", "gte", dt.time.min), ("to", "lte", dt.time.max)):
        if day := asked.get(key):
            records = records.filter(**{f"{dated_by}__{lookup}": in_new_york(day, time) if timed else day})
    return records
