"""A call from review to its end: release, notice, deadline, and each way in which what is owed falls."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal

from django.db.models import Exists, OuterRef, QuerySet

from charges.calls import letters
from charges.calls.models import NOTHING, Call, Relief
from charges.engine.inputs import CYCLE
from charges.runs.models import current
from charges.runs.requests import run_again
from margin_admin.clock import now, today
from margin_admin.errors import Conflict, listed
from margin_admin.governance import alerts, approvals, audit
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, Proposal
from margin_admin.governance.roles import SCHEDULER, WORKER, Power
from margin_admin.pages.links import list_url
from parameters.schedules.calls import Calls
from parameters.versions import timeline

Status = Call.Status
RELIEF, PAYMENT, EXTENSION, LOWERING = REQUESTS = ("relief", "payment", "extension", "lowering")


def rules_of(division: str) -> Calls:
    return timeline(division=division, schedule=Calls.key).on(division, today())[Calls]


def open_calls() -> QuerySet[Call]:
    return Call.objects.filter(status__in=Call.OPEN).order_by("id")


def _held() -> Exists:
    pending = Relief.objects.filter(call=OuterRef("pk"), proposal__status=Proposal.Status.PENDING)
    return Exists(pending.filter(call__hold_until__gt=now()))


def with_holds(calls: QuerySet[Call]) -> QuerySet[Call]:
    """Gives each `is_held`: whether a request for relief is keeping it from being sent."""
    return calls.annotate(is_held=_held())  # type: ignore[no-redef]


def pending_requests() -> QuerySet[Proposal]:
    return Proposal.objects.filter(status=Proposal.Status.PENDING, kind__in=REQUESTS)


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
    notify(by, [call])


def notify(by: Actor, calls: Sequence[Call]) -> None:
    to_pay = {
        division: dt.timedelta(minutes=rules_of(division).pay_minutes) for division in {call.division for call in calls}
    }
    for call in calls:
        call.status, call.notified_at, call.due_at = Status.NOTIFIED, now(), now() + to_pay[call.division]
        call.save(update_fields=["status", "notified_at", "due_at"])
    audit.append(
        audit.event(by, "call.notified", call, after={"owed": call.owed, "due_at": call.due_at}) for call in calls
    )
    letters.tell(calls)


def reduce(by: Actor, call: Call, how: str, amount: Decimal, reason: str) -> None:
    """`how` is the field that takes the amount: paid, relieved or lowered."""
    before = {"status": call.status, "owed": call.owed}
    setattr(call, how, getattr(call, how) + amount)
    if how != "paid":
        call.excess = max(call.excess - amount, NOTHING)
    call.excess = min(call.excess, call.owed)
    if not call.owed:
        unpaid = Status.WAIVED if how == "relieved" else Status.CANCELLED
        call.status = Status.PAID if call.paid else unpaid
        call.closed_at = now()
    call.save()
    action = "call.part_paid" if how == "paid" and call.owed else f"call.{how}"
    record(by, action, call, reason, before, {"status": call.status, "owed": call.owed})
    for request in pending_requests().filter(payload__call=call.pk):
        if not call.owed or Decimal(request.payload.get("amount", 0)) > call.owed:
            approvals.lapse(
                by, request, f"{call} is {call.get_status_display().lower()}." if not call.owed else "Less is now owed."
            )
    if how != "paid" and call.notified_at:
        letters.tell(
            [call], "This call has been reduced. Its deadline stands." if call.owed else "This call has been withdrawn."
        )
    if how != "paid" and call.component:
        _call_what_was_netted(call)


def _call_what_was_netted(call: Call) -> None:
    """A later cycle called less because this call was open. That money will not now come."""
    cycle = current(division=call.division, kind=CYCLE, as_of__gte=call.as_of).first()
    required = cycle.requirements.filter(account=call.account_id).first() if cycle and cycle.notifies else None
    if required and required.requirement > (required.deposit or NOTHING):
        run_again(WORKER, current(pk=required.run_id), f"It counted on call {call.pk}, which has since been reduced.")


def supersede(by: Actor, calls: list[Call], reason: str) -> None:
    audit.append(
        audit.event(
            by,
            "call.superseded",
            call,
            reason,
            {"status": call.status, "owed": call.owed},
            {"status": Status.SUPERSEDED},
        )
        for call in calls
    )
    ended = {call.pk for call in calls}
    for start in range(0, len(calls), 500):
        Call.objects.filter(pk__in=[call.pk for call in calls[start : start + 500]]).update(
            status=Status.SUPERSEDED, closed_at=now(), excess=NOTHING
        )
    for call in calls:
        call.status = Status.SUPERSEDED
    for request in pending_requests():
        if request.payload["call"] in ended:
            approvals.lapse(by, request, reason)


def send_reviewed() -> None:
    """Notifies the calls whose review is over, unless a request is still holding one back."""
    due = Call.objects.filter(status=Status.REVIEW, review_until__lte=now())
    if due.exists():
        with locked():
            notify(SCHEDULER, list(due.filter(~_held()).order_by("id")))


def note_overdue() -> None:
    late = Call.objects.filter(status=Status.NOTIFIED, due_at__lt=now(), overdue_noted=False)
    if late.exists():
        with locked():
            if calls := list(late.all()):
                Call.objects.filter(pk__in=[call.pk for call in calls]).update(overdue_noted=True)
                audit.append(audit.event(SCHEDULER, "call.overdue", call, after={"owed": call.owed}) for call in calls)
                key = f"overdue {calls[0].pk} {calls[0].due_at}"
                alerts.alert(
                    key, alerts.Level.FAILURE, f"Overdue: {listed(calls)}.", list_url("calls_call", state="overdue")
                )
