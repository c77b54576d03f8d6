"""A member's own ledgers, and the page of one call."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST

from charges.calls import _telling
from charges.calls._ledger_blocks import ledger_blocks
from charges.calls._standing import Standing
from charges.calls.blocks import basis_table, deadline, status_badge
from charges.calls.models import Call
from charges.portal.statement import own_calls
from charges.runs.pages.audience import Audience
from charges.runs.scope import Scope
from margin_admin.errors import Conflict
from margin_admin.pages.blocks import Block, Button, Col, Facts, Link, Page, Table, Text, money
from margin_admin.pages.forms import user_of
from margin_admin.pages.rendering import respond


def accounts_table(audience: Audience, accounts: list[Standing]) -> Table:
    rows = [
        [
            Link(each.account, audience.url("ledger", account=each.account)),
            each.required,
            each.held if each.has_deposit else None,
            each.owed,
            each.short,
            each.excess,
        ]
        for each in accounts
    ]
    columns: list[str | Col] = ["Ledger", *map(money, ("Required now", "Held", "Owed", "Shortfall", "Excess"))]
    return Table("Accounts now", columns, rows, "You have no account.")


def ledger(request: HttpRequest) -> HttpResponse:
    audience = Audience(user_of(request))
    account = audience.account(request.GET.get("account", ""))
    return respond(request, Page(f"Ledger of {account}", ledger_blocks(request, audience, account.pk), exportable=True))


def call(request: HttpRequest, key: int) -> HttpResponse:
    audience = Audience(user_of(request))
    found = get_object_or_404(own_calls(audience), pk=key)
    blocks: list[Block] = [_facts(audience, found), basis_table(found)]
    if found.is_open:
        how = f"{settings.PAYMENT_INSTRUCTIONS}\nQuote {found.account_id} and call {found.pk}."
        blocks.append(Text("How to pay", f"{how}\nContact: {settings.CONTACT}", half=True))
    if paid := [(each.at, each.reference, each.amount) for each in found.payments.all()]:
        blocks.append(Table("Payments", ["When", "From", money("Amount")], paid))
    buttons = [Button("Ledger", audience.url("ledger", account=found.account_id))]
    if found.status == Call.Status.NOTIFIED and not found.acknowledged_at:
        buttons.insert(0, Button("Acknowledge", audience.url("acknowledge", found.pk), post=True, primary=True))
    return respond(request, Page(str(found), blocks, buttons, [Link("Calls", audience.url("calls"))]))


def _facts(audience: Audience, call: Call) -> Facts:
    what: Any = f"{call.label}, {call.as_of.label}"
    if audience.charges(call.run.charges.filter(account=call.account_id, participant=call.participant)).exists():
        component = "mtm_exposure" if call.cause == Call.Cause.STAFF else call.component
        what = Link(what, audience.figures(call.run_id, Scope("", call.account_id, call.participant), component))
    changes = [("Relieved", call.relieved), ("Lowered", call.lowered), ("Paid", call.paid)]
    rows: list[tuple[str, Any]] = [
        ("For", what),
        ("Status", status_badge(call)),
        ("Called", call.called),
        *(pair for pair in changes if pair[1]),
        ("Owed", call.owed),
        ("Deadline", deadline(call)),
        ("Acknowledged", call.acknowledged_at),
    ]
    return Facts("The call", rows)


@require_POST
def acknowledge(request: HttpRequest, key: int) -> HttpResponse:
    audience = Audience(user_of(request))
    found = get_object_or_404(own_calls(audience), pk=key)
    try:
        _telling.acknowledge(audience.user, found)
    except Conflict as conflict:
        messages.error(request, str(conflict))
    return redirect(audience.url("call", found.pk))
