"""An account's ledger as blocks, for the staff and for its member."""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from django import forms
from django.http import HttpRequest

from charges.calls.doubts.blocks import doubt_blocks
from charges.calls.ledger.standing import Line, Standing, standings
from charges.calls.ledger.starts import usual_first_day
from charges.calls.pages.call import deadline, form_badge, status_badge
from charges.runs.explain.scope import Scope
from charges.runs.pages.audience import Audience
from charges.runs.provisional.blocks import marked, reasons_table
from margin_admin.clock import in_new_york
from margin_admin.pages.blocks import BAD, GOOD, WARN, Badge, Block, Col, Facts, FormBlock, Link, Table, Tiles, money
from margin_admin.pages.forms import DateField
from margin_admin.pages.links import record_url, staff_url
from margin_admin.pages.output.response import with_query

_MOST_ROWS = 50  # of a table that is not paged


class _SinceForm(forms.Form):
    since = DateField(label="Entries from")
    account = forms.CharField(widget=forms.HiddenInput, required=False)


def _call_url(audience: Audience, call: int) -> str:
    return record_url("calls_call", call) if audience.is_staff else audience.url("call", call)


def standing_tiles(standing: Standing, for_staff: bool = True) -> list[tuple[str, Any]]:
    """An account's headline figures. A member never sees "Covered", whose absence would betray a call in review."""
    found: list[tuple[str, Any]] = [
        ("Required now", marked(standing.required, standing.is_provisional)),
        ("Held", standing.held if standing.has_deposit else "None on record"),
        ("Owed on open calls", [standing.owed, Badge("Called", WARN)] if standing.open_calls else standing.owed),
    ]
    if standing.short:
        return [*found, ("Shortfall", [standing.short, short_badge(standing)])]
    if standing.is_covered and for_staff:
        return [*found, ("Excess", [standing.excess, Badge("Covered", GOOD)])]
    return [*found, ("Excess", standing.excess)]


def provisional_blocks(accounts: list[Standing], for_staff: bool = True) -> list[Block]:
    """Tables that say why, if what any of these accounts must hold is provisional, or what it holds is in doubt."""
    floors = {each.account: each.floor for each in accounts if each.floor}
    return [*reasons_table(floors, for_staff), *doubt_blocks(accounts, for_staff)]


def short_badge(standing: Standing) -> Badge:
    """A badge that says in which form the account is most short."""
    lacking = standing.lacking
    if lacking.total == lacking.largest:
        return Badge("Short", BAD)
    return Badge("Short of cash" if lacking.cash == lacking.largest else "Short of cash or Treasuries", BAD)


def account_tiles(audience: Audience, account: str) -> list[Block]:
    """An account's headline figures now, with a link to its ledger."""
    (standing,) = standings([account], for_member=not audience.is_staff)
    (label, _), *others = standing_tiles(standing, audience.is_staff)
    required = Link(standing.required, audience.url("ledger", account=account))
    return [Tiles("", [(label, marked(required, standing.is_provisional)), *others])]


def standing_blocks(account: str) -> list[Block]:
    """Where an account stands now, for an approver."""
    (standing,) = standings([account])
    ledger = ("Ledger", Link(account, staff_url("ledger", account=account)))
    return [Facts("The account now", [ledger, *standing_tiles(standing)]), *provisional_blocks([standing])]


def ledger_blocks(request: HttpRequest, audience: Audience, account: str) -> list[Block]:
    """An account's ledger page: what is required, held and owed, and the entries since the day asked for."""
    usual = usual_first_day()
    form = _SinceForm({"since": request.GET.get("since") or usual, "account": account})
    since = in_new_york(form.cleaned_data["since"] if form.is_valid() else usual, dt.time.min)
    (standing,) = standings([account], not audience.is_staff, since)

    def words(line: Line) -> Any:
        if line.call:
            return Link(line.words, _call_url(audience, line.call))
        return Link(line.words, audience.figures(line.run, Scope("", account))) if line.run else line.words

    tables = [
        _sum_table("Required now", standing.required_lines, words, "No cycle has given it a requirement."),
        _sum_table("Held", standing.held_lines, words, "No deposit is on record."),
        _open_calls(audience, standing),
    ]
    return [
        Tiles("", standing_tiles(standing, audience.is_staff)),
        *provisional_blocks([standing], audience.is_staff),
        *(_shortened(request, table) for table in tables),
        FormBlock("", form, "Show", method="get"),
        _entries(standing, since),
    ]


def _shortened(request: HttpRequest, table: Table) -> Table:
    """A long table's first rows, and one for the rest, so that its last column still adds up. An export has all."""
    if len(table.rows) <= _MOST_ROWS or request.GET.get("export") or request.GET.get("all"):
        return table
    rest = table.rows[_MOST_ROWS - 1 :]
    others = [f"{len(rest):,} more", *[""] * (len(table.columns) - 2), sum(row[-1] for row in rest)]
    every = Link(f"Show all {len(table.rows):,}", with_query(request, all=1))
    return replace(table, rows=[*table.rows[: _MOST_ROWS - 1], others], more=every)


def _sum_table(title: str, lines: list[Line], words: Callable[[Line], Any], empty: str) -> Table:
    rows = [(words(line), line.amount) for line in lines]
    total = [title, sum(line.amount for line in lines)]
    return Table(title, ["Item", money("Amount")], rows, empty, total=total, half=True)


def _open_calls(audience: Audience, standing: Standing) -> Table:
    rows = []
    for call in standing.open_calls:
        name = Link(f"Call {call.pk}, {call.label}", _call_url(audience, call.pk))
        badges = [badge for badge in (status_badge(call), form_badge(call)) if badge]
        rows.append([name, badges, deadline(call), call.called, call.relieved + call.lowered, call.paid, call.owed])
    columns: list[str | Col] = ["Call", "Status", "Deadline", *map(money, ("Called", "Taken off", "Paid", "Owed"))]
    note = "An intraday call is paid with new money, so it can be owed while the account has an excess."
    total = ["Owed", *[""] * 5, standing.owed]
    return Table("Open calls", columns, rows, "Nothing is owed.", note if standing.excess and rows else "", total)


def _entries(standing: Standing, since: dt.datetime) -> Table:
    rows = [
        [each.at, each.words, each.required_change, each.held_change, each.required, each.held]
        for each in standing.entries(since)
    ]
    amounts = ("Change in required", "Change in held", "Required", "Held")
    note = "In order of when each took effect, not when it arrived. Corrections are included."
    return Table("Entries", ["When", "What", *map(money, amounts)], rows, "Nothing is on record.", note, paged=True)
