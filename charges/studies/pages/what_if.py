"""The what-if page: its form of trades, repos and shocks, and what a user may see of the answer."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import polars as pl
from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from charges.runs.explain.scope import Scope
from charges.runs.models import Run
from charges.runs.pages.audience import Audience
from charges.studies.pages.candidate_costs import cost_blocks
from charges.studies.pages.candidates import UNEXPLAINED, costs_for, read_candidates
from charges.studies.pages.what_if_answer import Rows, answer_blocks, asked_table, held_now, held_table
from charges.studies.what_if.shock_rows import HELP, in_its_own_unit, shock_of
from charges.studies.what_if.single import NO_REPOS, NO_TRADES, Answer, NotComputed, read_trades, what_if
from charges.studies.what_if.starting_point import latest_cycle
from margin_admin.api.access import visible_to
from margin_admin.errors import Refusal
from margin_admin.limits import sizes
from margin_admin.limits.allowance import Allowance
from margin_admin.pages.blocks import Block, Button, FormBlock, Page
from margin_admin.pages.forms import (
    AmountField,
    DateField,
    asked_id,
    bound,
    choice,
    filled_rows,
    form_page,
    rows_of,
    user_of,
)
from margin_admin.pages.kept_files import FilesField
from margin_admin.pages.output.response import with_query
from margin_admin.tables.cells.dates import NO_END, says_no_end
from members.models import Account

_UNIT = re.compile(r"(%|bp|)(?:(?<=bp)s)?\s*$", re.IGNORECASE)  # a final %, bp or bps, or no unit
_LIMITS: dict[str, Any] = {"min_value": -sizes.TOTAL, "max_value": sizes.TOTAL}
_EXPORTS = {"xlsx": "Download as a workbook", "csv": "Download as CSV"}
_INTRO = (
    "It starts from a stored cycle, the latest unless you came from another, and stores nothing. "
    "To see the current positions, compute with no trades."
)


class _PortfolioForm(forms.Form):
    account = forms.CharField(max_length=64, required=False)
    participant = forms.CharField(max_length=64, required=False, help_text="For a sponsored or segregated account.")
    upload = FilesField(
        label="A file of trades, tried together (optional)",
        required=False,
        most_bytes=sizes.TRADES.bytes,
        help_text="Columns: security, quantity (in full, not as 500m), and optionally contract_price and replace.",
    )
    candidates = FilesField(
        label="Or a file of candidate trades, each tried alone",
        required=False,
        most_bytes=sizes.TRADES.bytes,
        help_text="The same columns, or a repo's collateral, start_amount and end_date. "
        "A row may also have its own account, participant and reference.",
    )

    def __init__(self, *arguments: Any, had_a_file: bool = False, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.has_lost_its_file = had_a_file and not self.files  # it may have named the accounts

    def clean_account(self) -> str:
        if not (self.cleaned_data["account"] or "candidates" in self.files or self.has_lost_its_file):
            raise forms.ValidationError(self.fields["account"].error_messages["required"], "required")
        return str(self.cleaned_data["account"])


class _MoveField(AmountField):
    """A shock's move, which is cleaned to its figure and the unit that was typed, if any."""

    example = "25bp or −3%"

    def clean(self, value: Any) -> Any:
        figure, unit = _UNIT.split(f"{value or ''}", maxsplit=1)[:2]
        return super().clean(figure), unit

    def has_changed(self, initial: Any, data: Any) -> bool:
        return bool(data and data.strip())


class _EndField(DateField):
    """A repo's end, which is typed, since a date picker cannot say OPEN."""

    widget = forms.DateInput({"placeholder": "YYYY-MM-DD"}, "%Y-%m-%d")

    def to_python(self, value: Any) -> Any:
        return NO_END if says_no_end(str(value)) else super().to_python(value)

    def validate(self, value: Any) -> None:
        if value != NO_END:
            super().validate(value)


def cycle_for(audience: Audience, account: Account, run_id: int) -> Run:
    """The run that was asked for, or else the latest cycle of the account's division."""
    return audience.run(run_id) if run_id else latest_cycle(account.division)


def answer_for(
    audience: Audience,
    run: Run,
    scope: Scope,
    typed: Rows,
    files: list[tuple[str, bytes]],
    repos: Rows,
    shocks: Rows | None = None,
    *,
    with_positions: bool = True,
) -> Answer:
    """Computes a what-if from typed rows and files. A member's uses nothing of another member's."""
    allowance = Allowance(sizes.TRADES)
    read = [read_trades(content, name, allowance) for name, content in files]
    trades = pl.concat([frame_of(typed, NO_TRADES), *(rows for rows, _ in read)])
    shock = shock_of(shocks, run.division) if shocks else None
    new_repos = frame_of(repos, NO_REPOS)
    try:
        answer = what_if(
            run, scope, trades, new_repos, shock, for_staff=audience.is_staff, with_positions=with_positions
        )
    except NotComputed:
        if audience.is_staff:
            raise
        # The engine's own words can name a confidential parameter.
        raise Refusal(UNEXPLAINED) from None
    notes = answer.notes + [note for _, of_file in read for note in of_file]
    return replace(answer, notes=notes)


def what_if_page(request: HttpRequest) -> HttpResponse:
    """Shows the what-if form, and answers it on the page or as a download."""
    audience = Audience(user_of(request))
    tables = _tables(audience, request.POST if request.method == "POST" else None)
    block = FormBlock("", _form(request, audience), "Compute", intro=_INTRO, tables=tables)
    block.url = with_query(request, export=None, from_file=None)
    # A browser forgets a file once it is sent, and a download without it would answer another question.
    from_file = 1 if block.form.files or "from_file" in request.GET else None
    block.other_actions = [
        Button(label, with_query(request, export=kind, from_file=from_file)) for kind, label in _EXPORTS.items()
    ]

    def portfolio(account_code: str, participant: str) -> tuple[Run, Scope]:
        try:
            account = audience.account(account_code)
        except Http404:
            raise Refusal(f"There is no account {account_code} that you may see.") from None
        run = cycle_for(audience, account, asked_id(request, "run"))
        return run, Scope(account.member_id, account.pk, participant.strip().upper())

    def each_alone(data: dict[str, Any]) -> Page:
        if data["upload"] or any(map(filled_rows, tables)):
            raise Refusal("A file of candidate trades cannot be combined with other trades, repos or shocks.")
        allowance = Allowance(sizes.TRADES)
        read = [read_candidates(content, name, allowance) for name, content in data["candidates"]]
        rows = pl.concat(rows for rows, _ in read)
        costs = costs_for(audience, rows, data["account"], data["participant"], asked_id(request, "run"))
        is_export = "export" in request.GET
        blocks = cost_blocks(costs, [note for _, notes in read for note in notes], whole=is_export)
        return Page("What-if", [*blocks, block], exportable=is_export)

    def perform(data: dict[str, Any]) -> Page:
        if block.form.has_lost_its_file:
            raise Refusal("Choose the file again to download its answer. To go on without it, choose Compute first.")
        if data["candidates"]:
            return each_alone(data)
        run, scope = portfolio(data["account"], data["participant"])
        typed, shocks, repos = map(filled_rows, tables)
        shocks = [in_its_own_unit(row["factor"], *row["move"]) for row in shocks]
        answer = answer_for(audience, run, scope, typed, data["upload"], repos, shocks)
        asked = asked_table(run, scope, typed, shocks, repos, [name for name, _ in data["upload"]])
        is_export = "export" in request.GET
        held = held_table(audience, answer.positions, "Positions", whole=is_export)
        blocks = answer_blocks(answer, run, scope, asked if request.GET.get("export") == "csv" else None)
        return Page("What-if", [*blocks, asked, held, block], exportable=is_export)

    below: list[Block] = []
    if request.method == "GET" and (code := request.GET.get("account")):
        with suppress(Refusal):  # Compute will say what is wrong
            below.append(held_now(audience, *portfolio(code, request.GET.get("participant", ""))))
    return form_page(request, Page("What-if"), block, perform, below)


def _completing(audience: Audience, field: forms.Field, kind: str) -> forms.Field:
    field.widget.attrs |= {"data-complete": audience.url("what_if_names", kind=kind), "autocomplete": "off"}
    return field


def _form(request: HttpRequest, audience: Audience) -> forms.Form:
    form = bound(request, _PortfolioForm, initial=request.GET.dict(), had_a_file="from_file" in request.GET)
    for name in ("account", "participant"):
        _completing(audience, form.fields[name], name)
    if not audience.is_staff:  # a member has few accounts, and need not remember their codes
        codes = visible_to(audience.user, Account.objects.order_by("pk"), "member").values_list("pk", flat=True)
        form.fields["account"].widget = forms.Select(choices=[(code, code) for code in codes])
    return form


def _tables(audience: Audience, posted: Any) -> list[Any]:
    trade = {
        "security": _completing(audience, forms.CharField(label="Security", max_length=64), "security"),
        "quantity": AmountField(label="Par or shares", help_text="Such as 500m. Negative sells", **_LIMITS),
        "contract_price": AmountField(label="Price (blank is the run's)", required=False, min_value=0, max_value=10**9),
        "replace": forms.BooleanField(label="Replaces the position", required=False),
    }
    shock = {
        "factor": _completing(audience, forms.CharField(label="What moves", max_length=64), "factor"),
        "move": _MoveField(label="Move (such as 25bp or −3%)", **_LIMITS),
    }
    repo = {
        "collateral": choice("Collateral", {"generic": "Generic", "special": "Special"}),
        "start_amount": AmountField(label="Start amount (negative is short)", **_LIMITS),
        "end_date": _EndField(label="Ends (a date, or OPEN)"),
    }
    return [
        rows_of("trades", "Trades", "", trade, [], posted, extra=2),
        rows_of("shocks", "Shocks", HELP, shock, [], posted, extra=1),
        rows_of("repos", "Repos (GSD)", "", repo, [], posted),
    ]


def frame_of(rows: Rows, like: pl.DataFrame) -> pl.DataFrame:
    """Typed rows as a frame with the columns of `like`, and with each security in capitals."""

    def plain(value: Any, kind: Any) -> Any:
        return float(value) if kind == pl.Float64 and value is not None else value

    if not rows:
        return like.clone()
    if "security" in like.columns:
        rows = [row | {"security": row["security"].upper()} if row.get("security") else row for row in rows]
    columns = like.schema.items()
    return pl.DataFrame([pl.Series(name, [plain(row.get(name), kind) for row in rows], kind) for name, kind in columns])
