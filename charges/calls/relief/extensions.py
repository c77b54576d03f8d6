"""Extending the deadline of one call, or of every call in a division, with approval; or at an upgrade."""

import datetime as dt

from django.db.models import QuerySet

from charges.calls import queries
from charges.calls.lifecycle import deadlines, letters, release
from charges.calls.models import Call
from charges.calls.pending import EXTENSION, EXTENSION_OF_ALL, JOINT_EXTENSION
from margin_admin.clock import now, today
from margin_admin.errors import Conflict
from margin_admin.governance import approvals, audit
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.storage import bulk
from margin_admin.units import show
from parameters import notices
from parameters.calendars import fedwire
from parameters.models import Notice

_SHUT = "It was due on a day when Fedwire is shut."


@locked()
def request_extension(by: User, call: Call, until: dt.datetime, reason: str) -> Proposal:
    """Asks for approval to move one call's deadline to `until`."""
    until = deadlines.extended_to(until)
    title = f"Extend call {call.pk} on {call.portfolio} to {show(until)}"
    payload = {"call": call.pk, "until": until.isoformat()}
    return approvals.propose(by, EXTENSION, title, reason, payload, due_at=call.due_at)


def check_extension(call: Call, until: dt.datetime) -> None:
    """Refuses unless the call is open and sent, and `until` is later than its deadline but not too far off."""
    release.require_open(call)
    if not call.due_at:
        raise Conflict("The member has not been notified, so the call has no deadline yet.")
    if until <= max(call.due_at, now()):
        raise Conflict(f"The new deadline must be later than {show(max(call.due_at, now()))}.")
    deadlines.check_extension(until)


@locked()
def request_extension_of_all(by: User, division: str, until: dt.datetime, reason: str) -> Proposal:
    """Asks for approval to move all of a division's deadlines to `until`, with a notice to members."""
    until = deadlines.extended_to(until)
    body = f"Every {division} margin call that is open now, and due before {show(until)}, is due then instead."
    notice = notices.wording(division, Notice.Category.GENERAL, "Deadlines of margin calls extended", body, today())
    payload = {"division": division, "until": until.isoformat(), "notice": notice}
    return approvals.propose(by, EXTENSION_OF_ALL, f"Extend every {division} call to {show(until)}", reason, payload)


def until_of(proposal: Proposal) -> dt.datetime:
    """Returns the new deadline that a request asks for."""
    return dt.datetime.fromisoformat(proposal.payload["until"])


def calls_in_division(proposal: Proposal) -> QuerySet[Call]:
    """Returns the calls that an extension of every deadline would move now. None is brought forward."""
    return queries.open_calls().filter(division=proposal.payload["division"], due_at__lt=until_of(proposal))


def extend(by: User, calls: list[Call], proposal: Proposal) -> None:
    """Moves the calls' deadlines as approved, tells the members, and lapses joint requests that ask for no more."""
    until = until_of(proposal)
    audit.append(
        audit.event(by, "call.extended", call, proposal.rationale, {"due_at": call.due_at}, {"due_at": until})
        for call in calls
    )
    for call in calls:
        deadlines.move(call, until)
        call.overdue_noted = False
    bulk.update_records(calls, [*deadlines.MOVED, "overdue_noted"])
    letters.tell(calls, "The deadline of this call has been extended.")
    for other in Proposal.objects.filter(status=Proposal.Status.PENDING, kind=JOINT_EXTENSION):
        still_due = queries.open_calls().filter(pk__in=list(other.payload["lines"]), due_at__lt=until_of(other))
        if other != proposal and not still_due.exists():
            approvals.lapse(by, other, "Another request has extended its calls as far, or further.")


def move_off_shut_days(by: Actor) -> None:
    """Moves each open call that is due while Fedwire is shut to its next open day, and tells the members."""
    if not _due_while_shut():
        return  # without the write lock, for which a `migrate` with nothing to do should not wait
    with locked():
        moved = _due_while_shut()
        events = []
        for call, due_at in moved.items():
            events.append(audit.event(by, "call.extended", call, _SHUT, {"due_at": call.due_at}, {"due_at": due_at}))
            deadlines.move(call, due_at, is_excused=True)
            if due_at > now():
                call.overdue_noted = False
        bulk.update_records(list(moved), [*deadlines.MOVED, "overdue_noted"])
        audit.append(events)
        letters.tell(list(moved), f"The deadline of this call has moved. {_SHUT}")


def _due_while_shut() -> dict[Call, dt.datetime]:
    """Returns each open call that is due while Fedwire is shut, with the deadline that it should have."""
    found = {}
    for call in queries.open_calls():
        if call.due_at and (due_at := fedwire.on_an_open_day(call.due_at)) != call.due_at:
            found[call] = due_at
    return found
