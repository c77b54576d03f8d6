"""Rows that staff type in. Each becomes a small delivery, checked and approved like any other."""

from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404

from charges.desk.admin.deliveries import after_confirming
from charges.desk.deliveries import intake
from charges.engine.portfolio.holdings import MISSING_PRICE
from charges.feeds.definitions import ACCOUNTS, FEEDS, PRICES, RELATIONSHIPS
from charges.feeds.models import Security
from charges.feeds.readers.typed_rows import source_of_rows
from charges.feeds.sources import Hints, Source
from charges.feeds.store.records import MODELS, row_of
from charges.runs.models import Run
from margin_admin.clock import today
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.roles import Power
from margin_admin.pages.blocks import FormBlock, Link, Page
from margin_admin.pages.forms import AmountField, DateField, Done, bound, choice, form_page, text_area, user_of
from margin_admin.pages.links import list_url, url_of
from margin_admin.pages.site import staff_page
from margin_admin.tables.columns import Column, Kind
from margin_admin.words import label_of

_MOST_PRICES = 200
_FIELDS = {Kind.FLAG: forms.BooleanField, Kind.DATE: DateField}


def field_for(column: Column) -> forms.Field:
    """The form field for a column of a feed."""
    label = label_of(column.name)
    if column.choices:
        return choice(label, {value: label_of(value) for value in column.choices.values()}, help_text=column.help)
    if column.name == "capital":
        return AmountField(label=label, help_text=column.help, required=column.required)
    field: type[forms.Field] = _FIELDS.get(column.kind, forms.CharField)
    return field(label=label, help_text=column.help, required=column.required)


def submit_typed_rows(request: HttpRequest, sources: list[Source], reason: str, then_run: Run | None = None) -> Done:
    """Submits rows from a form as a delivery. Its faults name no file or row."""
    try:
        return after_confirming(intake.submit(user_of(request), sources, reason, then_run))
    except Refusal as refusal:  # the file and its rows are ours, so naming them would only confuse
        raise type(refusal)(*map(_in_words, refusal.faults)) from None


def _in_words(fault: Fault) -> Fault:
    return Fault(f"{fault.column}: {fault.problem}".removeprefix(": "), remedy=fault.remedy)


@staff_page("feeds/enter/<str:name>/", "enter", Power.ACT)
def _enter(request: HttpRequest, name: str) -> HttpResponse:
    if name not in MODELS:
        raise Http404("Only members, accounts, relationships and securities are entered by hand.")
    feed = FEEDS[name]
    model = MODELS[name]
    try:
        record = get_object_or_404(model, pk=request.GET["key"]) if "key" in request.GET else None
    except (ValueError, ValidationError):
        raise Http404("There is no such record.") from None
    # A new account starts today, or a rerun would call its minimum for days before it existed.
    defaults = {"start": today()} if feed is ACCOUNTS and not record else {}
    form = bound(request, forms.Form, initial=row_of(feed, record) if record else defaults)
    form.fields |= {column.name: field_for(column) for column in feed.columns} | {"reason": text_area("Reason")}
    if record:
        for key in feed.key[:2]:
            form.fields[key].disabled = True

    def perform(data: dict[str, Any]) -> Done:
        reason = data.pop("reason")
        data |= {column: data[column] or value for column, value in defaults.items()}
        if not record and len(feed.key) == 1 and model.objects.filter(pk=data[feed.key[0]].upper()).exists():
            raise Refusal(f"{data[feed.key[0]]} already exists. Open it and edit it.")
        hints = Hints()
        if record and feed is RELATIONSHIPS:
            hints = Hints(edited_periods=[(record.account_id, record.participant_id, str(record.start or ""))])
        return submit_typed_rows(request, [source_of_rows(feed, [data], hints)], reason)

    meta = model._meta
    back = url_of(record) if record else list_url(f"{meta.app_label}_{meta.model_name}")
    intro = "Once a run exists, another person must approve this."
    page = Page(f"Edit {record}" if record else f"New {meta.verbose_name}")
    return form_page(request, page, FormBlock("", form, "Submit", intro=intro, cancel=back), perform)


@staff_page("runs/run/<int:key>/prices/", "supply_prices", Power.ACT)
def _supply_prices(request: HttpRequest, key: int) -> HttpResponse:
    run = get_object_or_404(Run, pk=key, status=Run.Status.FAILED)
    names = [fault["value"] for fault in run.faults if fault["code"] == MISSING_PRICE][:_MOST_PRICES]
    form = bound(request, forms.Form)
    types = dict(Security.objects.filter(pk__in=names).values_list("code", "type"))
    for place, name in enumerate(names):
        form.fields[f"price_{place}"] = forms.CharField(label=f"Price of {name}")
        if types[name] in ("tips", "mortgage"):
            factor = "Index ratio" if types[name] == "tips" else "Pool factor"
            form.fields[f"factor_{place}"] = forms.CharField(label=f"{factor} of {name}")
    form.fields["reason"] = text_area("Where the prices come from")

    def perform(data: dict[str, Any]) -> Done:
        rows: list[Any] = []
        for place, name in enumerate(names):
            price = data[f"price_{place}"]
            rows.append({"as_of": run.as_of, "security": name, "price": price, "factor": data.get(f"factor_{place}")})
        return submit_typed_rows(request, [source_of_rows(PRICES, rows)], data["reason"], run)

    intro = f"As of {run.as_of.label}. When another person approves them, the run starts again by itself."
    block = FormBlock("", form, "Submit for approval", intro=intro, cancel=url_of(run))
    return form_page(request, Page("Supply the missing prices", crumbs=[Link(str(run), url_of(run))]), block, perform)
