"""Asking for runs, and marking those that must be run again."""

import datetime as dt
from collections.abc import Container, Iterable

from django.db.models import QuerySet

from charges.engine.inputs import CHECK, CYCLE
from charges.feeds.book import Book
from charges.feeds.models import StoredPart
from charges.runs.models import Run, current
from margin_admin.clock import NOON, AsOf, in_new_york, now, today
from margin_admin.errors import Refusal
from margin_admin.governance import alerts, audit
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import Power
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.links import list_url
from margin_admin.units import show
from members.terms import GSD, NSCC
from parameters.calendars import Calendar
from parameters.closures import calendars
from parameters.schedules.calls import Calls
from parameters.versions import timeline

RUN = "run"
WAITING = (Run.Status.QUEUED, Run.Status.RUNNING)


def cycle_due(as_of: AsOf, schedule: Calls, calendar: Calendar) -> dt.datetime:
    if not as_of.is_close:
        return as_of.instant
    return in_new_york(as_of.day, min(schedule.close_starts, calendar.early_close(as_of.day) or schedule.close_starts))


@locked()
def queue_run(by: Actor, division: str, as_of: AsOf, kind: str) -> Run:
    """A division's runs are done one at a time, in time order. One that is already waiting is not queued twice."""
    require(by, Power.ACT, Power.DELIVER)
    if waiting := Run.objects.filter(division=division, as_of=as_of, status__in=WAITING).first():
        return waiting
    run = Run.objects.create(division=division, as_of=as_of, date=as_of.day, kind=kind, requested_by=str(by))
    record(by, "run.requested", run)
    enqueue(RUN, [run.pk], lane=division, rank=(as_of.stamp - dt.datetime.min) // dt.timedelta(seconds=1))
    return run


@locked()
def start(by: Actor, division: str, as_of: AsOf | None = None, kind: str | None = None) -> Run:
    """A run that someone names. With no time, a check of this moment."""
    require(by, Power.ACT, Power.DELIVER)
    as_of = (
        AsOf(as_of.day, as_of.time if as_of.is_close else as_of.time.replace(microsecond=0))
        if as_of
        else this_moment(division)
    )
    snapshots = StoredPart.objects.filter(feed__in=["positions", "repos"], division=division)
    delivered = snapshots.filter(first=as_of).exists()
    can_cycle = as_of.is_close or (division == GSD and as_of.time == NOON)
    was_cycle = current(division=division, as_of=as_of, kind=CYCLE).exists()
    if as_of.is_close or (can_cycle and (delivered or was_cycle)):
        if kind == CHECK:
            raise Refusal(f"{as_of.label} is the time of a cycle, not a check.")
        kind = CYCLE
    if not snapshots.filter(first__lte=as_of).exists():
        raise Refusal(f"{division} has no positions or repos at or before {as_of.label}. Deliver them first.")
    if kind == CYCLE and not (delivered or was_cycle):
        calendar, schedule = calendars()[division], timeline().on(division, as_of.day)[Calls]
        if not (can_cycle and calendar.is_business_day(as_of.day) and cycle_due(as_of, schedule, calendar) <= now()):
            raise Refusal(f"{division} has no cycle due at {as_of.label}, and no positions or repos of that time.")
    elif kind != CYCLE and division == NSCC:
        raise Refusal("NSCC has no checks. Give the date of a close.")
    elif kind != CYCLE and as_of.instant > now() + dt.timedelta(seconds=5):
        raise Refusal(f"{as_of.label} is still to come, so it cannot be checked.")
    if kind == CYCLE and (why := _untimely(by, division, as_of, delivered)):
        raise Refusal(why)
    return queue_run(by, division, as_of, kind or CHECK)


def _untimely(by: Actor, division: str, as_of: AsOf, delivered: bool = True) -> str:
    """Why one person may not start this run yet. A cycle resets every baseline, and silences the checks before it."""
    cycles = Run.objects.filter(division=division, kind=CYCLE)
    if by.can(Power.DELIVER) or cycles.filter(as_of=as_of).exists():
        return ""
    schedule = timeline(division=division, schedule=Calls.key).on(division, as_of.day)[Calls]
    due = cycle_due(as_of, schedule, calendars()[division])
    if now() < due:
        return f"{division} {as_of.label} is not due until {show(due)}."
    if delivered:
        return ""
    if now() < (late := due + dt.timedelta(minutes=schedule.late_minutes)):
        return f"{division} {as_of.label} waits for its positions or repos until {show(late)}."
    if cycles.filter(status=Run.Status.SUCCEEDED, as_of__gt=as_of).exists():
        return f"A later cycle has run, so {division} {as_of.label} needs positions or repos of its own."
    return ""


def this_moment(division: str) -> AsOf:
    """This minute; or this second, if the minute already has a run or prices."""
    second = AsOf.of(now().replace(microsecond=0))
    minute = AsOf(second.day, second.time.replace(second=0))
    taken = Run.objects.filter(division=division, as_of__range=(minute, second)).exists()
    if (
        taken
        or minute.time in (dt.time.min, NOON)
        or StoredPart.objects.filter(last__gt=minute, last__lte=second).exists()
    ):
        return second if second.time not in (dt.time.min, NOON) else AsOf(second.day, second.time.replace(second=1))
    return minute


def outstanding(book: Book, division: str) -> list[tuple[AsOf, str]]:
    """What the book calls for and has not been run, and what is marked for rerun, in order."""
    done = {
        as_of: (kind, why)
        for as_of, kind, why in current(division=division).values_list("as_of", "kind", "rerun_because")
    }
    wanted = {as_of: kind for as_of, (kind, why) in done.items() if why}
    wanted |= {
        as_of: kind
        for as_of, kind in book.runs(division)
        if as_of not in done or (kind == CYCLE and done[as_of][0] != CYCLE)
    }
    return sorted(wanted.items())


@locked()
def queue_outstanding(
    by: Actor, book: Book, divisions: Iterable[str], up_to: AsOf | None = None, but: Container[tuple[str, AsOf]] = ()
) -> list[Run]:
    wanted = [
        (as_of, division, kind)
        for division in divisions
        for as_of, kind in outstanding(book, division)
        if (division, as_of) not in but and (not up_to or as_of <= up_to)
    ]
    return [
        queue_run(by, division, as_of, kind)
        for as_of, division, kind in sorted(wanted)
        if as_of.day < today() or not _untimely(by, division, as_of)
    ]


@locked()
def rerun(by: Actor, run: Run) -> Run:
    """That run again; and with it, in order, every run of its division that is marked for rerun."""
    again = start(by, run.division, run.as_of, None if run.kind == CHECK else CYCLE)
    for marked in current(division=run.division).exclude(rerun_because=""):
        queue_run(by, marked.division, marked.as_of, marked.kind)
    return again


def run_again(by: Actor, runs: QuerySet[Run], because: str) -> None:
    """For reruns that cannot wait for the staff, since until they are done the calls are wrong."""
    mark_for_rerun(by, runs, because)
    for run in runs.order_by("as_of"):
        queue_run(by, run.division, run.as_of, run.kind)


def mark_for_rerun(by: Actor, runs: QuerySet[Run], because: str) -> None:
    marked = list(runs.filter(rerun_because="").only("division", "as_of", "kind"))
    runs.filter(rerun_because="").update(rerun_because=because)
    audit.append(audit.event(by, "run.marked", run, because) for run in marked)
    for division in {run.division for run in marked}:
        url = list_url("runs_run", division=division, marked="yes")
        alerts.alert(
            f"rerun {division}", alerts.Level.WARNING, f"{division} has runs that are marked for rerun. {because}", url
        )
