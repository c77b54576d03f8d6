"""Forms and their fields. A form calls one service, and shows its refusal."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import polars as pl
from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect

from margin_admin.api.problems import refusal_status
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance.database.lock import Busy
from margin_admin.governance.models import User
from margin_admin.limits import sizes
from margin_admin.pages.blocks import BAD, Block, Col, FormBlock, Note, Page, Table, number
from margin_admin.pages.kept_files import carry_back_files, sent_files
from margin_admin.pages.output.response import respond
from margin_admin.storage.files import StoreError
from margin_admin.tables.cells import numbers
from margin_admin.words import counted

_MOST_ROWS = 200
_POWERS_OF_TEN = {"k": 3, "m": 6, "mm": 6, "mn": 6, "b": 9, "bn": 9}
_ABBREVIATED = re.compile(rf"(.*\d) ?({'|'.join(_POWERS_OF_TEN)})", re.IGNORECASE)


@dataclass(frozen=True)
class Done:
    """The success of a form: what to tell the user, and where to go if not back."""

    message: str
    url: str = ""


def user_of(request: HttpRequest) -> User:
    """The signed-in user, on a page that needs one."""
    assert isinstance(request.user, User)
    return request.user


def form_page(
    request: HttpRequest,
    page: Page,
    block: FormBlock,
    perform: Callable[[Any], Done | Page],
    below: Sequence[Block] = (),
) -> HttpResponse:
    """Shows a form, and on a valid POST calls `perform` with its data. A refusal is shown above it, as it was."""
    problems: list[Block] = []
    if request.method == "POST" and all([each.is_valid() for each in (block.form, *block.tables)]):  # noqa: C419
        try:
            done = perform(block.form.cleaned_data)
        except Refusal as refusal:
            problems = refusal_blocks(refusal.faults)
            page.status = refusal_status(refusal, otherwise=200)
        except (StoreError, Busy) as error:
            problems = refusal_blocks([Fault(f"{error}. Try again.")])
            page.status = 503
        else:
            if isinstance(done, Page):
                return respond(request, done)
            if done.message:
                messages.success(request, done.message)
            return redirect(done.url or block.cancel)
    carry_back_files(block.form)
    return respond(request, replace(page, blocks=[*problems, *page.blocks, block, *below]))


@contextmanager
def reporting_outcome(request: HttpRequest, if_done: str) -> Iterator[None]:
    """Tells the user of success or of a conflict, for a button that has no form to show it on."""
    try:
        yield
    except Conflict as conflict:
        messages.error(request, str(conflict))
    else:
        messages.success(request, if_done)


def bound(request: HttpRequest, form: type[forms.Form], **options: Any) -> forms.Form:
    """A new form, holding what was posted if this is a POST."""
    return form(request.POST, sent_files(request, form), **options) if request.method == "POST" else form(**options)


def refusal_blocks(faults: Sequence[Fault], title: str = "That was refused, and nothing was stored") -> list[Block]:
    """A refusal's faults as a note, or as a table if any is in a file."""
    how_many = counted(len(faults), "error")
    rest = [f"Only the first {sizes.ERRORS:,} are shown."] if len(faults) > sizes.ERRORS else []
    faults = faults[: sizes.ERRORS]
    if not any(fault.file for fault in faults):
        return [Note([f"{fault.problem} {fault.remedy}".strip() for fault in faults] + rest, BAD, title)]
    rows = [
        (f.file or None, f.row, f.count, f.column or None, f.value or None, f.problem, f.remedy or None) for f in faults
    ]
    columns: list[str | Col] = ["File", number("Row"), number("Rows like it"), "Column", "Value", "Problem", "Remedy"]
    return [Note([how_many, *rest], BAD, title), Table("Errors", columns, rows)]


class WideLine(forms.TextInput):
    """A box for one long line, such as a subject, which takes the form's whole width."""


def text_area(label: str, help_text: str = "", required: bool = True, rows: int = 3) -> forms.CharField:
    """A field for several lines of text."""
    widget = forms.Textarea({"rows": rows})
    return forms.CharField(label=label, help_text=help_text, required=required, widget=widget, max_length=20_000)


def choice(label: str, choices: Any, required: bool = True, blank: str = "", **options: Any) -> forms.ChoiceField:
    """A drop-down field. `choices` is a mapping, pairs or plain values, and `blank` labels the empty choice."""
    if isinstance(choices, dict):
        choices = choices.items()
    pairs = [each if isinstance(each, tuple) else (each, each) for each in choices]
    if not required:
        pairs.insert(0, ("", blank))
    return forms.ChoiceField(label=label, choices=pairs, required=required, **options)


class DateField(forms.DateField):
    widget = forms.DateInput({"type": "date"}, "%Y-%m-%d")

    def validate(self, value: Any) -> None:
        super().validate(value)
        if value and not 1900 <= value.year <= 2200:
            raise forms.ValidationError("Give a date between 1900 and 2200.")


class TimeField(forms.TimeField):
    widget = forms.TimeInput({"type": "time"}, "%H:%M")


class MomentField(forms.DateTimeField):
    widget = forms.DateTimeInput({"type": "datetime-local"}, "%Y-%m-%dT%H:%M")


class FigureField(forms.DecimalField):
    """Takes a figure as people type it: $1,250,000, or 1.25m."""

    widget = forms.TextInput({"inputmode": "decimal"})
    _takes_percent = True
    example = "1,250,000.50 or 500m"

    def to_python(self, value: Any) -> Any:
        if isinstance(value, str) and value.strip():
            text, power = value.strip(), 0
            if short := _ABBREVIATED.fullmatch(text):
                text, power = short[1], _POWERS_OF_TEN[short[2].lower()]
            read = numbers.readings(pl.Series([text]))[numbers.POINT][0]
            if read is None or ("%" in text and not self._takes_percent):
                raise forms.ValidationError(f"Enter a number, such as {self.example}.")
            value = f"{Decimal(repr(read)).scaleb(power):f}"
        return super().to_python(value)


class AmountField(FigureField):
    """A figure that takes no % sign, so that 50% is not read as 50."""

    _takes_percent = False


class PercentField(FigureField):
    example = "50 or 12.5%"


class ReasonForm(forms.Form):
    reason = text_area("Reason")


def asked_id(request: HttpRequest, name: str) -> int:
    """A record's id from the query, or 0, which no record has."""
    text = request.GET.get(name, "")
    return int(text) if text.isascii() and text.isdigit() and len(text) < 19 else 0


def rows_of(
    name: str,
    title: str,
    help: str,
    fields: dict[str, Any],
    rows: list[Any],
    posted: Any,
    *,
    ordered: bool = False,
    extra: int = 0,
) -> Any:
    """A table of editable rows, for a FormBlock."""

    class Rows(forms.BaseFormSet[forms.Form]):
        def add_fields(self, form: forms.Form, index: int | None) -> None:
            super().add_fields(form, index)
            form.fields["DELETE"].label = "Remove"
            for field in form.fields.values():
                field.widget.attrs["aria-label"] = field.label
                if isinstance(field, forms.ChoiceField):  # so that a row added and left alone is still empty
                    field.choices = [("", ""), *field.choices]  # type: ignore[misc]

    row = type("Row", (forms.Form,), fields)
    table: Any = forms.formset_factory(
        row, Rows, extra, can_order=ordered, can_delete=True, max_num=_MOST_ROWS, validate_max=True
    )
    table.title, table.help = title, help
    return table(posted, prefix=name, initial=rows)


def filled_rows(table: Any) -> list[dict[str, Any]]:
    """The data of each row that is neither blank nor removed, in a valid table from `rows_of`."""
    return [row.cleaned_data for row in table if row.cleaned_data and row not in table.deleted_forms]
