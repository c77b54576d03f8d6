"""Small past cycles that wait behind a run are done with it, since a job costs more than their figures do."""

import time
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import TypeVar

from django.db import connection
from django.db.models import F, QuerySet

from charges.desk._committing import commit_past_cycles
from charges.desk._computing import Computed, Grounds, compute, overtaken_by_events
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from charges.runs.requests import RUN, WAITING
from margin_admin.clock import now, today
from margin_admin.governance.audit import locked
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Job
from margin_admin.logs import log

_MOST = 40
_SECONDS = 1.0  # of computing, and then of holding the lock

T = TypeVar("T")
Backlog = dict[Run, Computed]


def compute_behind(first: Run, grounds: Grounds, computed: Computed) -> Backlog:
    backlog: Backlog = {}
    for run in _while_there_is_time(_past_cycles_behind(first, computed)):
        run.started_at = now()
        grounds = grounds.after(computed)
        try:
            computed = compute(run, grounds)
        except Exception as error:  # its own job will meet the error again, and answer for it
            log.info("a cycle is left to its own job", run=str(run), error=str(error))
            break
        backlog[run] = computed
    return backlog


def _while_there_is_time(items: Iterable[T]) -> Iterator[T]:
    until = time.monotonic() + _SECONDS
    return takewhile(lambda _: time.monotonic() < until, items)


def _past_cycles_behind(first: Run, computed: Computed) -> list[Run]:
    previous_day = computed.prepared.inputs.calendar.shift(today(), -1)
    if first.kind != CYCLE or first.date >= previous_day:
        return []
    if current(division=first.division, as_of__gte=first.as_of).exists():
        return []
    behind = _waiting(first.division).filter(as_of__gt=first.as_of)[:_MOST]
    return list(takewhile(lambda run: run.kind == CYCLE and run.date < previous_day, behind))


def _waiting(division: str) -> QuerySet[Run]:
    return Run.objects.filter(division=division, status__in=WAITING).order_by("as_of")


def commit_behind(first: Run, backlog: Backlog) -> None:
    """In the transaction that has stored the first. If anything has changed or fails, each is left to its own job."""
    if not backlog or first.status != Run.Status.SUCCEEDED:
        return
    are_next = list(_waiting(first.division)[: len(backlog)]) == list(backlog)
    if not are_next or overtaken_by_events(list(backlog.values())):
        return
    try:
        with locked():
            stored = commit_past_cycles(_while_there_is_time(backlog.items()))
            jobs = unfinished().filter(kind=RUN, subject__in=[run.pk for run in stored])
            jobs.update(status=Job.Status.DONE, claims=F("claims") + 1)
    except Exception as error:
        if connection.needs_rollback:  # the first is lost with them
            raise
        log.info("some cycles are left to their own jobs", after=str(first), error=str(error))
