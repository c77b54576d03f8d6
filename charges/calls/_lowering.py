"""Lowering the sent calls that a correction has shown to be too high: all of them with one approval."""

from collections import defaultdict
from decimal import Decimal

from django.db.models import Q, QuerySet

from charges.calls import life
from charges.calls._conditions import FOR_A_CYCLE, IS_TOO_HIGH
from charges.calls._requests import LOWERING, pending_requests
from charges.calls._rules import needs_senior
from charges.calls._waiting import on_stale_runs, on_suspects
from charges.calls.models import NOTHING, Call
from margin_admin.governance import alerts, approvals
from margin_admin.governance.models import Actor, Proposal
from margin_admin.governance.roles import WORKER
from margin_admin.pages.links import list_url
from members.terms import DIVISIONS


def too_high() -> QuerySet[Call]:
    return Call.objects.filter(IS_TOO_HIGH).order_by("id")


def requests() -> QuerySet[Proposal]:
    return pending_requests().filter(kind=LOWERING)


def amounts_in(proposal: Proposal) -> dict[int, Decimal]:
    """By call. A request made under 0.1.0 names one call, or for a delivery none."""
    payload = proposal.payload
    if "calls" in payload:
        return {int(key): Decimal(amount) for key, amount in payload["calls"].items()}
    return {payload["call"]: Decimal(payload["amount"])} if "call" in payload else {}


def still_too_high(proposal: Proposal) -> dict[Call, Decimal]:
    asked = amounts_in(proposal)
    return {call: min(call.excess, asked[call.pk]) for call in too_high().filter(pk__in=list(asked))}


def sent_calls_in(proposal: Proposal) -> dict[Call, Decimal]:
    """Of the calls that a correction would lower, those that need the approval."""
    foreseen = amounts_in(proposal)
    sent = life.open_calls().filter(pk__in=list(foreseen), status=Call.Status.NOTIFIED)
    return {call: min(call.owed, foreseen[call.pk]) for call in sent}


def is_large(proposal: Proposal) -> bool:
    """A balance that counts a call as paid clears it just as a lowering does."""
    cleared = [
        *sent_calls_in(proposal).items(),
        *((call, paid) for call, paid in paid_in(proposal).items() if paid > 0),
    ]
    return needs_senior(sum((amount for _, amount in cleared), NOTHING), (call.division for call, _ in cleared))


def paid_in(proposal: Proposal) -> dict[Call, Decimal]:
    paid = proposal.payload.get("paid", {})
    return {call: Decimal(paid[str(call.pk)]) for call in Call.objects.filter(pk__in=list(paid)).order_by("id")}


def allow(proposal: Proposal) -> None:
    """Its approver has seen these amounts. They come off once the reruns bear them out."""
    for key, amount in amounts_in(proposal).items():
        life.open_calls().filter(pk=key).update(may_lower=amount, lowering=proposal)


def conclude(by: Actor = WORKER) -> None:
    """After reruns: lowers what was allowed, and tells the staff of whatever else is too high."""
    if life.open_calls().filter(Q(excess__gt=0) | Q(may_lower__gt=0)).exists():
        _lower_the_settled(by)
    for request_to_lower in requests():
        if not still_too_high(request_to_lower):
            approvals.lapse(by, request_to_lower, "None of its calls is too high any more.")
    _alert()


def _lower_the_settled(by: Actor) -> None:
    settled = life.open_calls().exclude(on_stale_runs() | on_suspects())
    unsent = settled.filter(FOR_A_CYCLE, status=Call.Status.REVIEW, excess__gt=0)
    life.lower(by, {call: call.excess for call in unsent}, "Its cycle has been run again, and requires less.")
    allowed = settled.filter(may_lower__gt=0)
    by_request = defaultdict[int | None, dict[Call, Decimal]](dict)
    for call in allowed:
        amount = min(call.may_lower, call.excess)
        call.may_lower = NOTHING
        if amount:
            by_request[call.lowering_id][call] = amount
    allowed.update(may_lower=NOTHING)
    for request, amounts in by_request.items():
        life.lower(by, amounts, f"Approved with the correction, in request {request}.")


def _alert() -> None:
    waiting = set(too_high().filter(may_lower=0).values_list("division", flat=True))
    for division in sorted(waiting):
        message = f"A rerun shows {division} calls to be too high. One request lowers them all."
        alerts.alert(f"excess {division}", alerts.Level.WARNING, message, list_url("calls_call", state="excess"))
    for division in DIVISIONS:
        if division not in waiting:
            alerts.resolve(WORKER, f"excess {division}", "No call is too high any more.")
