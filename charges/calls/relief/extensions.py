"""Extending a call's deadline, and lowering those that a rerun has shown to be too high. Both need approval."""

import datetime as dt

from django.db.models import QuerySet

from charges.calls import queries
from charges.calls.lifecycle import letters, release
from charges.calls.models import Call
from charges.calls.pages.call import clock
from charges.calls.pending import EXTENSION, JOINT_EXTENSION
from margin_admin.clock import now, today
from margin_admin.errors import Conflict, Fault
from margin_admin.governance import approvals, audit
from margin_admin.governance.audit import locked
from margin_admin.governance.kinds import Kind
from margin_admin.governance.models import Proposal, User
from margin_admin.pages.blocks import Block, Col, Table, money
from margin_admin.pages.links import link
from margin_admin.units import show
from parameters import notices
from parameters.models import Notice


@locked()
def request_extension(by: User, call: Call, until: dt.datetime, reason: str) -> Proposal:
    title = f"Extend call {call.pk} on {call.portfolio} to {show(until)}"
    return approvals.propose(
        by, EXTENSION, title, reason, {"call": call.pk, "until": until.isoformat()}, due_at=call.due_at
    )


def check_extension(call: Call, until: dt.datetime) -> None:
    release.still_open(call)
    if not call.due_at:
        raise Conflict("The member has not been notified, so the call has no deadline yet.")
    if until <= max(call.due_at, now()):
        raise Conflict(f"The new deadline must be later than {show(max(call.due_at, now()))}.")
    check_length(until)


def extend(by: User, call: Call, until: dt.datetime, reason: str) -> None:
    move_deadlines(by, [call], until, reason)
    lapse_the_outdone(by)


EXTENSION_OF_ALL = "extension_of_all"
_LONGEST = dt.timedelta(days=7)  # so that a mistyped year cannot forgive a call


@locked()
def request(by: User, division: str, until: dt.datetime, reason: str) -> Proposal:
    body = f"Every {division} margin call that is open now, and due before {show(until)}, is due then instead."
    notice = notices.wording(division, Notice.Category.GENERAL, "Deadlines of margin calls extended", body, today())
    payload = {"division": division, "until": until.isoformat(), "notice": notice}
    return approvals.propose(by, EXTENSION_OF_ALL, f"Extend every {division} call to {show(until)}", reason, payload)


def until_of(proposal: Proposal) -> dt.datetime:
    return dt.datetime.fromisoformat(proposal.payload["until"])


def _calls(proposal: Proposal) -> QuerySet[Call]:
    """As they are at approval. A later deadline is never brought forward."""
    return queries.open_calls().filter(division=proposal.payload["division"], due_at__lt=until_of(proposal))


def move_deadlines(by: User, calls: list[Call], until: dt.datetime, reason: str) -> None:
    audit.append(
        audit.event(by, "call.extended", call, reason, {"due_at": call.due_at}, {"due_at": until}) for call in calls
    )
    release.update_calls(calls, due_at=until, overdue_noted=False)
    letters.tell(calls, "The deadline of this call has been extended.")


def extend_all(by: User, calls: QuerySet[Call], proposal: Proposal) -> None:
    move_deadlines(by, list(calls), until_of(proposal), proposal.rationale)
    lapse_the_outdone(by, but=proposal)


def lapse_the_outdone(by: User, but: Proposal | None = None) -> None:
    """Requests to extend several calls, of which none is still due before the time that they ask for."""
    for other in Proposal.objects.filter(status=Proposal.Status.PENDING, kind=JOINT_EXTENSION):
        still_due = queries.open_calls().filter(pk__in=list(other.payload["lines"]), due_at__lt=until_of(other))
        if other != but and not still_due.exists():
            approvals.lapse(by, other, "Another request has extended its calls as far, or further.")


def check_deadline(proposal: Proposal) -> None:
    if until_of(proposal) <= now():
        raise Conflict(Fault(f"The new deadline must be later than {show(now())}.", column="until"))
    check_length(until_of(proposal))


def check_length(until: dt.datetime) -> None:
    if until > now() + _LONGEST:
        raise Conflict(Fault(f"A deadline can be extended by at most {_LONGEST.days} days at a time.", column="until"))


class ExtensionOfAll(Kind):
    key = EXTENSION_OF_ALL
    label = "Extension of every deadline"

    def check(self, proposal: Proposal) -> None:
        check_deadline(proposal)
        if not _calls(proposal).exists():
            raise Conflict(f"No open call of {proposal.payload['division']} is due before {show(until_of(proposal))}.")

    def apply(self, proposal: Proposal, by: User) -> None:
        extend_all(by, _calls(proposal), proposal)
        notices.publish(by, proposal)

    def describe(self, proposal: Proposal) -> list[Block]:
        notice = notices.blocks(proposal.notices.first() or notices.unpublished(proposal.payload["notice"]))
        if proposal.status != Proposal.Status.PENDING:
            return notice
        rows = [[link(call), call.owed, call.due_at, clock(call)] for call in _calls(proposal)]
        columns: list[str | Col] = ["Call", money("Owed"), "Deadline", "Time left"]
        return [*notice, Table("Calls that this extends", columns, rows, paged=True)]
