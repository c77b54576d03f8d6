"""Lowering the sent calls that a correction has shown to be too high: all of them with one approval."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal

from django.db.models import F, Min, Q, QuerySet

from charges.calls import corrections, queries
from charges.calls.ledger.loading import ledgers
from charges.calls.ledger.settling import settle
from charges.calls.ledger.steps import Step
from charges.calls.lifecycle import release
from charges.calls.lifecycle.amounts import Changes
from charges.calls.lifecycle.holds import on_stale_runs, on_suspects
from charges.calls.models import NOTHING, Call
from charges.calls.pending import CYCLE_WAIVER, LOWERING, pending_requests
from charges.calls.queries import FOR_A_CYCLE, IS_INTRADAY, IS_TOO_HIGH
from charges.calls.rules import needs_senior
from charges.engine.inputs import CYCLE
from charges.runs.models import current
from margin_admin.clock import AsOf, now
from margin_admin.errors import Conflict
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.rehearsal.trial import is_rehearsing
from margin_admin.governance.roles import WORKER
from margin_admin.pages.links import list_url
from margin_admin.units import Unit, cents, dollars, show
from members.terms import DIVISIONS


def too_high() -> QuerySet[Call]:
    """Returns the open calls that a rerun has shown to be too high."""
    return Call.objects.filter(IS_TOO_HIGH).order_by("id")


def _pending() -> QuerySet[Proposal]:
    return pending_requests().filter(kind=LOWERING)


def amounts_in(proposal: Proposal) -> dict[int, Decimal]:
    """Returns what a request would take off each call, by id. One made under 0.1.0 names one call, or none."""
    payload = proposal.payload
    if "calls" in payload:
        return {int(key): Decimal(amount) for key, amount in payload["calls"].items()}
    return {payload["call"]: Decimal(payload["amount"])} if "call" in payload else {}


def still_too_high(proposal: Proposal) -> dict[Call, Decimal]:
    """Returns what the request would take off each call now: what it asked, or the call's excess if less."""
    asked = amounts_in(proposal)
    return {call: min(call.excess, asked[call.pk]) for call in too_high().filter(pk__in=list(asked))}


def is_large(proposal: Proposal) -> bool:
    """Says whether a correction's rehearsal lowers sent calls, or pays any, by enough to need a senior approver."""
    effects = _rehearsed(proposal)
    lowered = corrections.lowered_by_reruns(effects)
    paid = corrections.cleared_by_money(effects)
    cleared = []
    for call in Call.objects.filter(pk__in=[*lowered, *paid]):
        amount = paid.get(call.pk, NOTHING)
        if call.status == Call.Status.NOTIFIED:
            amount += lowered.get(call.pk, NOTHING)
        if amount:
            cleared.append((call, amount))
    return needs_senior(sum((amount for _, amount in cleared), NOTHING), (call.division for call, _ in cleared))


def note_when_due(proposal: Proposal, effects: Effects) -> None:
    """Makes a correction due by the time that the first call which it would lower can be held no longer."""
    held = queries.open_calls().filter(pk__in=list(corrections.lowered_by_reruns(effects)), hold_until__gt=now())
    proposal.due_at = held.aggregate(first=Min("hold_until"))["first"]
    proposal.save(update_fields=["due_at"])


def allow(proposal: Proposal, first_reruns: Mapping[str, AsOf]) -> None:
    """Notes on each call what its approver saw come off it. That comes off once the reruns bear it out.

    `first_reruns` has the time of each division's first run that the request changes.
    """
    on_those_runs = Q(pk__in=[])
    for division, first in first_reruns.items():
        has_a_cycle = current(division=division, kind=CYCLE, as_of__gte=first).exists()
        on_those_runs |= Q(division=division) & (Q() if has_a_cycle else IS_INTRADAY)
    calls = queries.open_calls().filter(on_those_runs)
    if proposal.kind == CYCLE_WAIVER:  # it waits for no suspect, so it must not take off what a suspect has
        calls = calls.exclude(on_suspects() & Q(excess__gt=0))
    if is_rehearsing():  # which is to find out how much that is
        calls.update(may_lower=F("called"), lowering=proposal)
        return
    for key, amount in corrections.lowered(_rehearsed(proposal)).items():
        calls.filter(pk=key).update(may_lower=amount, lowering=proposal)


def _rehearsed(proposal: Proposal) -> Effects:
    rehearsal = rehearsals.latest(proposal)
    return rehearsal.effects if rehearsal else Effects()


def conclude(by: Actor = WORKER) -> None:
    """Lowers what was allowed, now that reruns have ended, and tells the staff of whatever else is too high."""
    if queries.open_calls().filter(Q(excess__gt=0) | Q(may_lower__gt=0)).exists():
        _lower_what_reruns_bear_out(by)
    for request in _pending():
        if not still_too_high(request):
            approvals.lapse(by, request, "None of its calls is too high any more.")
    _alert()


def _lower_what_reruns_bear_out(by: Actor) -> None:
    rerun = queries.open_calls().exclude(on_stale_runs())
    in_doubt = on_suspects()
    unsent = rerun.exclude(in_doubt).filter(FOR_A_CYCLE, status=Call.Status.REVIEW, excess__gt=0)
    lower(by, {call: call.excess for call in unsent}, "Its cycle now requires less.")
    # A call that a suspect has kept open rests on a later cycle than its own.
    still_to_rerun = current(kind=CYCLE).exclude(rerun_because="").values("division")
    is_waived = FOR_A_CYCLE & Q(lowering__kind=CYCLE_WAIVER) & ~Q(division__in=still_to_rerun)
    allowed = rerun.filter(~in_doubt | is_waived, may_lower__gt=0)
    by_request = defaultdict[int | None, dict[Call, Decimal]](dict)
    for call in allowed:
        amount = min(call.may_lower, call.excess)
        call.may_lower = NOTHING
        if amount:
            by_request[call.lowering_id][call] = amount
    allowed.update(may_lower=NOTHING)
    for request, amounts in by_request.items():
        lower(by, amounts, f"Approved in request {request}.")


def _alert() -> None:
    waiting = set(too_high().filter(may_lower=0).values_list("division", flat=True))
    for division in sorted(waiting):
        message = f"A rerun shows {division} calls to be too high. One request lowers them all."
        alerts.alert(f"excess {division}", alerts.Level.WARNING, message, list_url("calls_call", state="excess"))
    for division in DIVISIONS:
        if division not in waiting:
            alerts.resolve(WORKER, f"excess {division}", "No call is too high any more.")


@locked()
def request_lowering(by: User, call: Call, reason: str) -> Proposal:
    """Asks for approval to lower every call that is too high, or returns the request that already has this one."""
    release.require_open(call)
    if not call.excess:
        raise Conflict("No rerun has shown this call to be too high.")
    asked = {key: request for request in _pending() for key in amounts_in(request)}
    if call.pk in asked:
        return asked[call.pk]
    calls = list(too_high().exclude(pk__in=list(asked)))
    total = sum((each.excess for each in calls), NOTHING)
    what = f"call {call.pk} on {call.portfolio}" if len(calls) == 1 else f"{len(calls):,} calls"
    return approvals.propose(
        by,
        LOWERING,
        f"Lower {what} by {show(total, Unit.DOLLARS)}",
        reason,
        {"call": call.pk, "amount": str(total), "calls": {str(each.pk): str(each.excess) for each in calls}},
        needs_senior=needs_senior(total, (each.division for each in calls)),
        due_at=min((each.due_at for each in calls if each.due_at), default=None),
    )


def lower(by: Actor, amounts: dict[Call, Decimal], reason: str) -> None:
    """Takes what a correction has shown to be too high off each call, and settles their accounts."""
    if not amounts:
        return
    changes = Changes(by)
    for call, amount in amounts.items():
        changes.lower(call, amount, reason)
    changes.save()
    for_a_cycle = [call for call in amounts if not call.is_intraday]
    last_steps = {each.account: each.cash.steps[-1] for each in ledgers({call.account_id for call in for_a_cycle})}
    for call in for_a_cycle:
        _lower_what_was_to_be_met(call, amounts[call], last_steps[call.account_id])
    raised = [call.as_of.instant for call in amounts if call.is_intraday]
    settle(by, {call.account_id for call in amounts}, min(raised, default=None))


def _lower_what_was_to_be_met(call: Call, amount: Decimal, account: Step) -> None:
    """Lowers the requirement that the account's calls were raised to meet, until it asks `amount` less."""
    # A suspect can keep the calls of several cycles running together.
    running = Call.objects.filter(FOR_A_CYCLE, Q(overtaken_at=None) | Q(pk=call.pk), account=call.account_id)
    running = running.exclude(status=Call.Status.HISTORICAL)
    as_called = max(running.values_list("requirement", flat=True))
    still_asked = account.short_of(cents(as_called)) - cents(amount)
    level = min(as_called - amount, dollars(account.requirement_behind(still_asked)))
    running.filter(requirement__gt=level).update(requirement=level)
