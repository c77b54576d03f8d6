"""Extending a call's deadline, and lowering those that a rerun has shown to be too high. Both need approval."""

import datetime as dt

from charges.calls import _lowering, life
from charges.calls._extending import check_length, lapse_the_outdone, move_deadlines
from charges.calls._requests import EXTENSION, LOWERING
from charges.calls._rules import needs_senior
from charges.calls.models import NOTHING, Call
from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal, User
from margin_admin.units import Unit, show


@locked()
def request_extension(by: User, call: Call, until: dt.datetime, reason: str) -> Proposal:
    title = f"Extend call {call.pk} on {call.portfolio} to {show(until)}"
    return approvals.propose(
        by, EXTENSION, title, reason, {"call": call.pk, "until": until.isoformat()}, due_at=call.due_at
    )


def check_extension(call: Call, until: dt.datetime) -> None:
    life.still_open(call)
    if not call.due_at:
        raise Conflict("The member has not been notified, so the call has no deadline yet.")
    if until <= max(call.due_at, now()):
        raise Conflict(f"The new deadline must be later than {show(max(call.due_at, now()))}.")
    check_length(until)


def extend(by: User, call: Call, until: dt.datetime, reason: str) -> None:
    move_deadlines(by, [call], until, reason)
    lapse_the_outdone(by)


@locked()
def request_lowering(by: User, call: Call, reason: str) -> Proposal:
    """One request for this call and for every other that is too high. If it is already in one, gives that."""
    life.still_open(call)
    if not call.excess:
        raise Conflict("No rerun has shown this call to be too high.")
    asked = {key: request for request in _lowering.requests() for key in _lowering.amounts_in(request)}
    if call.pk in asked:
        return asked[call.pk]
    calls = list(_lowering.too_high().exclude(pk__in=list(asked)))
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
