"""Extending a call's deadline, and lowering one that a rerun has shown to be too high. Both need approval."""

import datetime as dt

from charges.calls import letters, life
from charges.calls.models import Call
from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.units import Unit, show


@locked()
def request_extension(by: User, call: Call, until: dt.datetime, reason: str) -> Proposal:
    title = f"Extend call {call.pk} on {call.portfolio} to {show(until)}"
    return approvals.propose(
        by, life.EXTENSION, title, reason, {"call": call.pk, "until": until.isoformat()}, due_at=call.due_at
    )


def check_extension(call: Call, until: dt.datetime) -> None:
    life.still_open(call)
    if not call.due_at:
        raise Conflict("The member has not been notified, so the call has no deadline yet.")
    if until <= max(call.due_at, now()):
        raise Conflict(f"The new deadline must be later than {show(max(call.due_at, now()))}.")


def extend(by: User, call: Call, until: dt.datetime, reason: str) -> None:
    record(by, "call.extended", call, reason, {"due_at": call.due_at}, {"due_at": until})
    call.due_at, call.overdue_noted = until, False
    call.save(update_fields=["due_at", "overdue_noted"])
    letters.tell([call], "The deadline of this call has been extended.")


@locked()
def request_lowering(by: User, call: Call, reason: str) -> Proposal:
    life.still_open(call)
    if not call.excess:
        raise Conflict("No rerun has shown this call to be too high.")
    title = f"Lower call {call.pk} on {call.portfolio} by {show(call.excess, Unit.DOLLARS)}"
    return approvals.propose(
        by, life.LOWERING, title, reason, {"call": call.pk, "amount": str(call.excess)}, due_at=call.due_at
    )
