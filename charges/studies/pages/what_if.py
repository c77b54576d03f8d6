from dataclasses import replace
from typing import Any

import polars as pl
from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from charges.engine.catalogue import IN_TOTAL, LABELS
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from charges.runs.pages.audience import Audience
from charges.runs.scope import Scope
from charges.studies.what_if import NO_REPOS, NO_TRADES, Answer, NotComputed, read_trades, what_if
from margin_admin.api.access import visible_to
from margin_admin.errors import Refusal
from margin_admin.pages.blocks import WARN, Block, Col, FormBlock, Note, Page, Table, Tiles, money
from margin_admin.pages.forms import (
    DateField,
    FigureField,
    FilesField,
    asked_id,
    bound,
    choice,
    form_page,
    rows_of,
    user_of,
)
from members.models import Account

Rows = list[dict[str, Any]]
MOST_BYTES = 20 * 2**20
_LIMITS: dict[str, Any] = {"min_value": -(10**15), "max_value": 10**15}


class PortfolioForm(forms.Form):
    account = forms.CharField(max_length=64)
    participant = forms.CharField(max_length=64, required=False, help_text="For a sponsored or segregated account.")
    upload = FilesField(
        label="A file of trades (optional)",
        required=False,
        most_bytes=MOST_BYTES,
        help_text="Columns: security, quantity, and optionally contract_price and replace.",
    )


def cycle_for(audience: Audience, account: Account, run_id: int) -> Run:
    if run := audience.run(run_id) if run_id else current(division=account.division, kind=CYCLE).first():
        return run
    raise Refusal(f"{account.division} has had no cycle yet, and a what-if starts from one.")


def answer_for(
    audience: Audience, run: Run, scope: Scope, typed: Rows, files: list[tuple[str, bytes]], repos: Rows
) -> Answer:
    """A sponsor is never told of the participant's portfolios at another."""
    read = [read_trades(content, name) for name, content in files]
    trades = pl.concat([frame_of(typed, NO_TRADES), *(rows for rows, _ in read)])
    try:
        answer = what_if(run, scope, trades, frame_of(repos, NO_REPOS))
    except NotComputed:
        if audience.is_staff:
            raise
        # The engine's own words can name a confidential parameter, or what is held elsewhere.
        raise Refusal("The margin on these trades cannot be computed. The clearing house can tell you why.") from None
    others = Account.objects.filter(pk__in=[account for account, _, _ in answer.elsewhere])
    seen = set(visible_to(audience.user, others, "member").values_list("pk", flat=True))
    notes = answer.notes + [note for _, of_file in read for note in of_file]
    return replace(answer, elsewhere=[row for row in answer.elsewhere if row[0] in seen], notes=notes)


def what_if_page(request: HttpRequest) -> HttpResponse:
    audience, posted = Audience(user_of(request)), request.POST if request.method == "POST" else None
    trade = {
        "security": forms.CharField(label="Security", max_length=64),
        "quantity": FigureField(label="Par or shares (negative sells)", **_LIMITS),
        "contract_price": FigureField(label="Price (blank is the run's)", required=False, min_value=0, max_value=10**9),
        "replace": forms.BooleanField(label="Replaces the position", required=False),
    }
    repo = {
        "collateral": choice("Collateral", ["generic", "special"]),
        "start_amount": FigureField(label="Start amount (negative is short)", **_LIMITS),
        "end_date": DateField(label="Ends"),
    }
    tables = [
        rows_of("trades", "Trades", "", trade, [], posted, extra=2),
        rows_of("repos", "Repos (GSD)", "", repo, [], posted),
    ]
    form = bound(request, PortfolioForm, initial=request.GET.dict())
    if not audience.is_staff:  # a member has few accounts, and need not remember their codes
        codes = visible_to(audience.user, Account.objects.order_by("pk"), "member").values_list("pk", flat=True)
        form.fields["account"].widget = forms.Select(choices=[(code, code) for code in codes])
    block = FormBlock(
        "",
        form,
        "Compute",
        intro="It starts from a stored cycle, the latest unless you came from another, and stores nothing.",
        tables=tables,
    )

    def perform(data: dict[str, Any]) -> Page:
        try:
            account = audience.account(data["account"])
        except Http404:
            raise Refusal(f"There is no account {data['account']} that you may see.") from None
        run, scope = (
            cycle_for(audience, account, asked_id(request, "run")),
            Scope(account.member_id, account.pk, data["participant"].upper()),
        )
        typed, repos = (
            [row.cleaned_data for row in table if row.cleaned_data and row not in table.deleted_forms]
            for table in tables
        )
        answer = answer_for(audience, run, scope, typed, data["upload"], repos)
        return Page("What-if", [*_answer(answer, f"{scope}, from {run}"), block])

    return form_page(request, Page("What-if"), block, perform)


def frame_of(rows: Rows, like: pl.DataFrame) -> pl.DataFrame:
    def plain(value: Any, kind: Any) -> Any:
        return float(value) if kind == pl.Float64 and value is not None else value

    frame = pl.DataFrame(
        [[plain(row.get(name), kind) for name, kind in like.schema.items()] for row in rows], like.schema, orient="row"
    )
    return frame.with_columns(pl.col("security").str.to_uppercase()) if "security" in like.columns else frame


def _answer(answer: Answer, title: str) -> list[Block]:
    columns: list[str | Col] = [money("Before"), money("After"), money("Change")]
    rows = {
        name: [LABELS[name], name in IN_TOTAL, before, after, after - before]
        for name, (before, after) in answer.components.items()
        if before or after or name == "total"
    }
    *_, before, after, change = rows.pop("total")
    blocks: list[Block] = [
        Tiles("", [("Total before", before), ("Total after", after), ("Change", change)]),
        *([Note(answer.notes, WARN)] if answer.notes else []),
        Table(title, ["Component", "Adds to the total", *columns], list(rows.values()), "Every component is zero."),
    ]
    if elsewhere := [[account, was, now, now - was] for account, was, now in answer.elsewhere]:
        blocks.append(
            Table("This Sponsored Member's MLA Charge in its other accounts", ["Account", *columns], elsewhere)
        )
    return blocks
