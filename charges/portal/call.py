"""A member's page of one call, from which it acknowledges or disputes it."""

import datetime as dt
from decimal import Decimal
from typing import Any

from django import forms
from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.views.decorators.http import require_POST

from charges.calls.lateness.blocks import lateness_rows
from charges.calls.lifecycle import bounces, disputes, notification
from charges.calls.lifecycle.spans import EXPOSURE
from charges.calls.models import Call
from charges.calls.pages.call import amount_rows, basis_table, countdown_badge, deadline, provisional_note, status_badge
from charges.calls.pages.movers import movers_for_its_member
from charges.calls.pages.payment import payment_tables
from charges.portal.statement import own_calls
from charges.runs.explain.scope import Scope
from charges.runs.pages.audience import Audience
from margin_admin.governance import audit
from margin_admin.pages.blocks import WARN, Block, Button, Facts, FormBlock, Link, Note, Page, Table, Text, words
from margin_admin.pages.forms import Done, bound, form_page, reporting_outcome, text_area, user_of
from margin_admin.pages.output.response import respond
from margin_admin.units import Unit, show

_EVENT_LABELS = {
    "call.raised": "Called",
    "call.notified": "Called",
    "call.told": "You were told",
    bounces.NEVER_TOLD: "Our email did not reach you, so we sent it again",
    "call.acknowledged": "You acknowledged it",
    disputes.DISPUTED: "You disputed it",
    disputes.ANSWERED: "The clearing house answered",
    "call.part_paid": "Paid in part",
    "call.paid": "Paid",
    "call.owed_again": "Owed again",
    "call.relieved": "Reduced",
    "call.lowered": "Lowered",
    "call.extended": "Deadline extended",
    "call.overdue": "Overdue",
    "call.superseded": "Superseded by a later cycle",
}


def call(request: HttpRequest, key: int) -> HttpResponse:
    """The page of one call: its amount, how to pay, its grounds and its history."""
    audience = Audience(user_of(request))
    found = get_object_or_404(own_calls(audience), pk=key)
    blocks: list[Block] = [*provisional_note(found), _facts(audience, found), basis_table(found)]
    if found.is_open:
        how = f"{settings.PAYMENT_INSTRUCTIONS}\nQuote the reference {found.reference}."
        blocks.append(Text("How to pay", f"{how}\nContact: {settings.CONTACT}", half=True))
    blocks += payment_tables(found)
    if found.notified_at:
        blocks += movers_for_its_member(found)
    blocks.append(_history(found))
    buttons = [Button("Ledger", audience.url("ledger", account=found.account_id))]
    if found.required_form:
        buttons.append(Button("Collateral", audience.url("collateral", account=found.account_id)))
    if found.disputed_at:
        blocks.insert(0, Note([_after_a_dispute(found)], WARN, "You have disputed this call"))
    elif found.notified_at:
        blocks = [*_latest_answer(found), *blocks]
        buttons.insert(0, Button("Dispute", audience.url("dispute", found.pk)))
    if found.status == Call.Status.NOTIFIED and not found.acknowledged_at:
        buttons.insert(0, Button("Acknowledge", audience.url("acknowledge", found.pk), post=True, primary=True))
    return respond(request, Page(str(found), blocks, buttons, [Link("Calls", audience.url("calls"))]))


def _after_a_dispute(call: Call) -> str:
    answer = "The clearing house will answer on this page."
    return f"A dispute does not change the deadline, so pay on time. {answer}" if call.is_open else answer


def _latest_answer(call: Call) -> list[Block]:
    answer = audit.history(call).filter(action=disputes.ANSWERED).order_by("sequence").last()
    if not answer:
        return []
    return [Note(answer.reason.splitlines(), title="The clearing house has answered your dispute")]


def _facts(audience: Audience, call: Call) -> Facts:
    what: Any = f"{call.label}, {call.as_of.label}"
    if audience.charges(call.run.charges.filter(account=call.account_id, participant=call.participant)).exists():
        component = EXPOSURE if call.cause == Call.Cause.STAFF else call.component
        what = Link(what, audience.figures(call.run_id, Scope("", call.account_id, call.participant), component))
    rows: list[tuple[str, Any]] = [
        ("For", what),
        ("Status", status_badge(call)),
        *amount_rows(call, for_staff=False),
        ("Deadline", _deadline_and_time_left(call)),
        *lateness_rows(call),
        ("Reference to quote", call.reference),
        ("Acknowledged", call.acknowledged_at),
    ]
    return Facts("The call", rows)


def _deadline_and_time_left(call: Call) -> Any:
    is_running = call.status == Call.Status.NOTIFIED and not call.awaits_telling
    return [call.due_at, countdown_badge(call)] if is_running else deadline(call)


def _history(call: Call) -> Table:
    """What has happened to a call, without the staff's reasons or notes, or anything done while it was in review."""
    events = audit.history(call).filter(action__in=list(_EVENT_LABELS)).order_by("sequence")
    released = events.filter(action="call.notified").first()
    rows = []
    for event in events.filter(sequence__gte=released.sequence) if released else events:
        after = event.changes[1]
        detail: Any = None
        if event.action in (disputes.DISPUTED, disputes.ANSWERED):
            detail = event.reason
        elif "owed" in after:
            detail = f"{show(Decimal(after['owed']), Unit.DOLLARS)} owed"
        elif after.get("due_at"):
            detail = f"Due {words(dt.datetime.fromisoformat(after['due_at']))}"
        rows.append((event.at, _EVENT_LABELS[event.action], detail))
    return Table("History", ["When", "What", "Details"], rows, "Nothing yet.")


class _DisputeForm(forms.Form):
    reason = text_area("What you think is wrong", "Name the trades or prices, and what they should be.")


def dispute(request: HttpRequest, key: int) -> HttpResponse:
    """The form on which a member disputes a call."""
    audience = Audience(user_of(request))
    found = get_object_or_404(own_calls(audience), pk=key)

    def perform(data: dict[str, Any]) -> Done:
        disputes.dispute(audience.user, found, data["reason"])
        return Done("")

    back = audience.url("call", found.pk)
    block = FormBlock("", bound(request, _DisputeForm), "Send the dispute", intro=_after_a_dispute(found), cancel=back)
    page = Page("Dispute", crumbs=[Link(str(found), back)])
    return form_page(request, page, block, perform, [_facts(audience, found)])


@require_POST
def acknowledge(request: HttpRequest, key: int) -> HttpResponse:
    """Records that the member has seen a call."""
    audience = Audience(user_of(request))
    found = get_object_or_404(own_calls(audience), pk=key)
    with reporting_outcome(request, "Acknowledged. The clearing house can see that you have this call."):
        notification.acknowledge(audience.user, found)
    return redirect(audience.url("call", found.pk))
