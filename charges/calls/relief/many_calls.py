"""Many calls at once: their release, or one request to relieve or extend them all."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

from django.db.models import QuerySet

from charges.calls import queries
from charges.calls.lifecycle import release
from charges.calls.lifecycle.deadlines import extended_to
from charges.calls.lifecycle.holds import held_for_a_rerun
from charges.calls.models import NOTHING, Call, Relief
from charges.calls.pending import JOINT_EXTENSION, JOINT_RELIEF
from charges.calls.queries import IS_INTRADAY, awaits_relief, total_owed
from charges.calls.relief import extensions, waivers
from charges.calls.review.grounds import Grounds, Scope
from charges.calls.rules import needs_senior
from margin_admin.errors import Conflict, Fault, Refusal, listed
from margin_admin.governance import approvals, audit
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.storage import bulk
from margin_admin.units import CENT, Unit, show
from margin_admin.words import counted


def releasable(calls: QuerySet[Call]) -> QuerySet[Call]:
    """Narrows the calls to those in review that do not wait for a rerun."""
    waits_for_a_rerun = Call.objects.filter(held_for_a_rerun(), status=Call.Status.REVIEW)
    return calls.filter(status=Call.Status.REVIEW).exclude(pk__in=waits_for_a_rerun)


def relievable(calls: QuerySet[Call]) -> QuerySet[Call]:
    """Narrows the calls to open intraday ones that have no undecided request for relief."""
    return calls.filter(IS_INTRADAY, ~awaits_relief(), status__in=Call.OPEN)


def extendable(calls: QuerySet[Call]) -> QuerySet[Call]:
    """Narrows the calls to those that are sent and still owed."""
    return calls.filter(status=Call.Status.NOTIFIED)


def _as_stored(calls: Sequence[Call]) -> QuerySet[Call]:
    return Call.objects.filter(pk__in=[call.pk for call in calls]).order_by("id")


def _require_all(calls: Sequence[Call], eligible: QuerySet[Call]) -> list[Call]:
    found = list(eligible)
    if changed := set(calls) - set(found):
        names = listed(sorted(changed, key=lambda call: call.pk))
        raise Conflict(f"These calls have just changed: {names}. Reload the list and try again.")
    return found


def release_many(by: User, calls: Sequence[Call]) -> list[Call]:
    """Releases those of the calls that can still be released, and returns them."""
    require(by, Power.ACT)
    released = []
    for members in release.in_groups_of_members(_as_stored(calls)):
        with locked():
            own = list(releasable(_as_stored(calls).filter(account__member__in=members)))
            release.notify(by, own)
        released += own
    return released


def request_relief(
    by: User,
    calls: Sequence[Call],
    percent: Decimal,
    reason: str,
    finding: str,
    expires_at: dt.datetime | None = None,
    evidence: Sequence[tuple[str, bytes]] = (),
    *,
    security: str = "",
    should_be: Decimal | None = None,
    remedy: str = "",
) -> Proposal:
    """Asks for approval to take the same share off each call."""
    require(by, Power.ACT)
    scopes = [Scope.of(call) for call in _as_stored(calls).prefetch_related("run")]
    grounds = Grounds.checked(scopes, reason, security, should_be, remedy)
    return _request_relief(by, calls, percent, grounds, finding, expires_at, evidence)


@locked()
def _request_relief(
    by: User,
    calls: Sequence[Call],
    percent: Decimal,
    grounds: Grounds,
    finding: str,
    expires_at: dt.datetime | None,
    evidence: Sequence[tuple[str, bytes]],
) -> Proposal:
    reason = grounds.reason
    calls = _require_all(calls, relievable(_as_stored(calls)))
    amounts = {call: (call.owed * percent / 100).quantize(CENT) for call in calls}
    if not 0 < percent <= 100 or not all(amounts.values()):
        raise Refusal(Fault("Enter at most 100%, and enough to reduce every call by $0.01.", column="percent"))
    total = sum(amounts.values(), NOTHING)
    relieved_before = sum((call.relieved for call in calls), NOTHING)
    verb = "Waive" if percent == 100 else f"Take {percent.normalize():f}% off"
    deadlines = [deadline for call in calls if (deadline := call.due_at or call.hold_until)]
    proposal = approvals.draft(
        by,
        JOINT_RELIEF,
        f"{verb} {counted(len(calls), 'call')}: {show(total, Unit.DOLLARS)}",
        finding,
        {"lines": _lines(amounts), "expires_at": expires_at and expires_at.isoformat(), **grounds.payload},
        needs_senior=needs_senior(relieved_before + total, (call.division for call in calls)),
        due_at=min(deadlines, default=None),
        evidence=evidence,
    )
    shared = {"proposal": proposal, "waives": percent == 100, "reason": reason, "expires_at": expires_at}
    reliefs = [Relief(call=call, amount=amount, **shared) for call, amount in amounts.items()]
    bulk.insert(reliefs)
    grounds.store(reliefs)
    approvals.submit(by, proposal)
    audit.append(
        audit.event(by, "call.relief_requested", call, finding, after={"amount": amount, "reason": reason})
        for call, amount in amounts.items()
    )
    return proposal


def _lines(amounts: dict[Call, Decimal]) -> dict[str, str]:
    return {str(call.pk): str(amount) for call, amount in amounts.items()}


def lines_of(proposal: Proposal) -> dict[int, Decimal]:
    """Returns the amount of each call in a joint request, by the call's id."""
    return {int(key): Decimal(amount) for key, amount in proposal.payload["lines"].items()}


def still_wanted(proposal: Proposal) -> list[Relief]:
    """Returns a joint request's reliefs, less any whose call now owes less than its amount."""
    lines = Relief.objects.filter(proposal=proposal).select_related("call", "proposal").order_by("id")
    return [relief for relief in lines if relief.intraday_call.owed >= relief.amount]


def check_relief(proposal: Proposal) -> None:
    """Refuses a joint request with no relief still wanted, or whose expiry has passed."""
    wanted = still_wanted(proposal)
    if not wanted:
        raise Conflict("Every call in this request now owes less than the relief asked for.")
    waivers.check(wanted[0])


@locked()
def request_extension(by: User, calls: Sequence[Call], until: dt.datetime, reason: str) -> Proposal:
    """Asks for approval to move the deadlines of those calls that are due before `until`."""
    until = extended_to(until)
    calls = _require_all(calls, extendable(_as_stored(calls)))
    calls = [call for call in calls if call.due_at and call.due_at < until]
    if not calls:
        raise Conflict(Fault(f"None of these calls is due before {show(until)}.", column="until"))
    total = total_owed(calls)
    return approvals.propose(
        by,
        JOINT_EXTENSION,
        f"Extend {counted(len(calls), 'call')} for {show(total, Unit.DOLLARS)} to {show(until)}",
        reason,
        {"lines": _lines({call: call.owed for call in calls}), "until": until.isoformat()},
        due_at=min(call.due_at for call in calls if call.due_at),
    )


def to_extend(proposal: Proposal) -> QuerySet[Call]:
    """Returns the calls that a joint extension would move now. None is brought forward."""
    calls = extendable(queries.open_calls()).filter(pk__in=list(lines_of(proposal)))
    return calls.filter(due_at__lt=extensions.until_of(proposal))
