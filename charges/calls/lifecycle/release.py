"""A call from review to its end: its release, its deadline, and the cycle that supersedes it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from django.db.models import Count, ExpressionWrapper, Q, QuerySet
from django.db.models.fields import BooleanField

from charges.calls.ledger.settling import settle
from charges.calls.lifecycle import letters
from charges.calls.lifecycle.amounts import Changes
from charges.calls.lifecycle.holds import held_for_a_rerun, may_be_held, on_corrections, on_stale_runs, on_suspects
from charges.calls.lifecycle.issuing import deadline_of
from charges.calls.models import NOTHING, Call
from charges.calls.pending import EXTENSION, lapse_joint_requests, pending_requests
from charges.calls.queries import FOR_A_CYCLE, awaits_relief, overdue
from charges.calls.rules import Waits
from charges.runs.models import Run
from margin_admin.clock import now
from margin_admin.errors import Conflict, listed
from margin_admin.governance import alerts, approvals, audit
from margin_admin.governance.audit import locked, require
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import SCHEDULER, Power
from margin_admin.pages.links import list_url

Status = Call.Status
_AT_ONCE = 500


def _held() -> Q:
    """All holds together end at `hold_until`, so that nobody can stop a call alone."""
    waits = awaits_relief() | on_stale_runs() | on_corrections() | on_suspects(by_its_own_run=True)
    return may_be_held() & waits


def with_holds(calls: QuerySet[Call]) -> QuerySet[Call]:
    """Gives each `is_held`: whether a request, a rerun or a suspect is keeping it from being sent."""
    return calls.annotate(is_held=ExpressionWrapper(_held(), BooleanField()))  # type: ignore[no-redef]


def still_open(call: Call) -> None:
    call.refresh_from_db()
    if not call.is_open:
        raise Conflict(f"{call} is no longer open: it is {call.get_status_display().lower()}.")


@locked()
def release(by: Actor, call: Call) -> None:
    require(by, Power.ACT)
    still_open(call)
    if call.status != Status.REVIEW:
        raise Conflict("The member has already been notified.")
    if Call.objects.filter(held_for_a_rerun(), pk=call.pk).exists():
        raise Conflict("Its input has been corrected, and its check is being run again. Try again when that has ended.")
    notify(by, [call])


def notify(by: Actor, calls: Sequence[Call]) -> None:
    """Puts the calls in the portal and the outbox. Their deadlines stay an hour off until the member is told."""
    waits = Waits()
    alike = defaultdict[tuple[Run, str], list[Call]](list)
    runs = Run.objects.in_bulk({call.run_id for call in calls})
    for call in calls:
        alike[runs[call.run_id], call.cause].append(call)
    for (run, cause), own in alike.items():
        due_at = now() + waits.to_pay(run.division)
        is_the_cycles = cause == Call.Cause.CYCLE
        if is_the_cycles:  # it was held for a suspect
            due_at = max(due_at, deadline_of(run))
        update_calls(own, status=Status.NOTIFIED, notified_at=now(), due_at=due_at, awaits_telling=not is_the_cycles)
    audit.append(
        audit.event(by, "call.notified", call, after={"owed": call.owed, "due_at": call.due_at}) for call in calls
    )
    letters.tell(calls)


def update_calls(calls: Sequence[Call], **values: object) -> None:
    Call.objects.filter(pk__in=[call.pk for call in calls]).update(**values)
    for call in calls:
        vars(call).update(values)


def relieve(by: Actor, amounts: dict[Call, Decimal], reason: str) -> None:
    changes = Changes(by)
    for call, amount in amounts.items():
        changes.relieve(call, amount, reason)
    changes.save()
    earliest = min(call.as_of.instant for call in amounts)
    settle(by, {call.account_id for call in amounts}, earliest)  # a later cycle may have counted on these calls


def lower(by: Actor, amounts: dict[Call, Decimal], reason: str) -> None:
    if not amounts:
        return
    changes = Changes(by)
    for call, amount in amounts.items():
        changes.lower(call, amount, reason)
    changes.save()
    for call, amount in amounts.items():
        if not call.is_intraday:
            _lower_what_was_to_be_met(call, amount)
    raised = [call.as_of.instant for call in amounts if call.is_intraday]
    settle(by, {call.account_id for call in amounts}, min(raised, default=None))


def _lower_what_was_to_be_met(call: Call, amount: Decimal) -> None:
    of_the_cycle = Call.objects.filter(FOR_A_CYCLE, account=call.account_id, as_of=call.as_of)
    level = max(of_the_cycle.values_list("requirement", flat=True)) - amount
    of_the_cycle.filter(requirement__gt=level).update(requirement=level)


def supersede(by: Actor, calls: list[Call], reason: str) -> None:
    after = {"status": Status.SUPERSEDED}
    audit.append(
        audit.event(by, "call.superseded", call, reason, {"status": call.status, "owed": call.owed}, after)
        for call in calls
    )
    update_calls(calls, status=Status.SUPERSEDED, closed_at=now(), excess=NOTHING)
    ended = {call.pk for call in calls}
    for request in pending_requests().filter(kind=EXTENSION):
        if request.payload["call"] in ended:
            approvals.lapse(by, request, reason)
    lapse_joint_requests(by)


def send_reviewed() -> None:
    """Notifies the calls whose review is over, unless something is still holding one back."""
    due = Call.objects.filter(status=Status.REVIEW, review_until__lte=now())
    for members in in_groups_of_members(due):
        with locked():
            notify(SCHEDULER, list(due.filter(~_held(), account__member__in=members).order_by("id")))


def in_groups_of_members(calls: QuerySet[Call]) -> Iterator[list[str]]:
    """A few hundred calls' worth at a time, so that the lock is soon free, and each member still has one letter."""
    members: list[str] = []
    count = 0
    for member, own in calls.order_by("account__member").values_list("account__member").annotate(Count("pk")):
        members.append(member)
        count += own
        if count >= _AT_ONCE:
            yield members
            members, count = [], 0
    if members:
        yield members


def note_overdue() -> None:
    late = Call.objects.filter(overdue(), overdue_noted=False)
    if not late.exists():
        return
    with locked():
        calls = list(late.all())
        if not calls:
            return  # another scheduler was here first
        update_calls(calls, overdue_noted=True)
        audit.append(audit.event(SCHEDULER, "call.overdue", call, after={"owed": call.owed}) for call in calls)
        key = f"overdue {calls[0].pk} {calls[0].due_at}"
        alerts.alert(key, alerts.Level.FAILURE, f"Overdue: {listed(calls)}.", list_url("calls_call", state="overdue"))
