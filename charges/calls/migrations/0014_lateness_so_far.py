"""Fills in stored calls' deadlines and times of payment, as far as their records and the audit trail tell."""

import datetime as dt
import json
from collections import defaultdict

from django.db import migrations
from django.db.models import F, OuterRef, Subquery

OPEN = ("review", "notified")
SHUT = "It was due on a day when Fedwire is shut."
DEADLINE_EVENTS = ("call.raised", "call.notified", "call.told", "call.never_told", "call.extended", "call.owed_again")


def note_overtaken(apps, schema_editor):
    calls = apps.get_model("calls", "Call").objects.filter(component="")
    calls.filter(status="superseded").update(overtaken_at=F("closed_at"))
    later_cycles = apps.get_model("runs", "Run").objects.filter(
        division=OuterRef("division"),
        as_of__gt=OuterRef("as_of"),
        kind="cycle",
        notifies=True,
        status__in=["succeeded", "replaced"],
        finished_at__gte=OuterRef("closed_at"),
    )
    first = Subquery(later_cycles.order_by("finished_at").values("finished_at")[:1])
    calls.exclude(status__in=[*OPEN, "superseded"]).update(overtaken_at=first)
    calls.filter(cause="shortfall").update(money_counted=1)  # the balance that raised it may share its instant


def note_deadlines(apps, schema_editor):
    Call = apps.get_model("calls", "Call")
    trail = apps.get_model("governance", "AuditEvent").objects.filter(subject_type="calls.call")
    moved = trail.filter(action__in=["call.never_told", "call.extended", "call.owed_again"]).values("subject_id")
    histories = defaultdict(list)
    for event in trail.filter(action__in=DEADLINE_EVENTS, subject_id__in=moved).order_by("sequence"):
        histories[int(event.subject_id)].append(event)
    for key, events in histories.items():
        first, missed = first_and_missed(events)
        Call.objects.filter(pk=key).update(moved_from=first, missed_due_at=missed)


def first_and_missed(events):
    """The deadline that ran when it was first moved, and the first that was moved after it had passed."""
    first = missed = running = None
    for event in events:
        if event.action in ("call.raised", "call.notified", "call.told"):
            running = due_in(event.after) or running
            continue
        running = due_in(event.before) or running
        first = first or running
        is_excused = event.action == "call.never_told" or event.reason == SHUT
        if running and running < event.at and not is_excused:
            missed = missed or running
        running = due_in(event.after) or (None if is_excused else running)
    return first, missed


def due_in(values):
    due_at = json.loads(values or "{}").get("due_at")
    return dt.datetime.fromisoformat(due_at) if due_at else None


def note_successors(apps, schema_editor):
    calls = apps.get_model("calls", "Call").objects
    for key in calls.filter(status="superseded").order_by("id").values_list("pk", flat=True):
        call = calls.get(pk=key)
        in_that_run = (call.closed_at, call.closed_at + dt.timedelta(minutes=1))
        later = calls.filter(account=call.account_id, cause="cycle", as_of__gt=call.as_of, raised_at__range=in_that_run)
        successor = later.exclude(status="historical").order_by("id").first()
        if not successor:
            continue
        calls.filter(pk=key).update(superseded_by=successor)
        deadlines = [call.carried_due_at, call.missed_due_at, None if call.awaits_telling else call.due_at]
        if missed := [each for each in deadlines if each and each < call.closed_at]:
            carried = min(filter(None, [*missed, successor.carried_due_at]))
            calls.filter(pk=successor.pk).update(carried_due_at=carried)


def note_paid(apps, schema_editor):
    """Only a recorded payment says when its money came. Of a rise in the balance, the journal has when it was heard."""
    calls = apps.get_model("calls", "Call").objects
    by_a_balance = apps.get_model("calls", "Payment").objects.filter(recorded=False).values("call")
    payments = apps.get_model("calls", "RecordedPayment").objects.filter(
        call__status="paid", repeats=None, reversed_at=None
    )
    by_call = defaultdict(list)
    for payment in payments.exclude(call__in=by_a_balance).select_related("call").order_by("made_at"):
        by_call[payment.call].append(payment)
    for call, own in by_call.items():
        if sum(payment.amount for payment in own) == call.paid:
            calls.filter(pk=call.pk).update(paid_at=own[-1].made_at)


class Migration(migrations.Migration):
    dependencies = [("calls", "0013_lateness")]

    operations = [migrations.RunPython(step) for step in (note_overtaken, note_deadlines, note_successors, note_paid)]
