"""Doing jobs: once each, however often a message comes, and again after an error that may pass."""

import datetime as dt
import time
from collections.abc import Callable

import structlog
from django.conf import settings
from django.db import DatabaseError, DataError, IntegrityError, InterfaceError, ProgrammingError, connection
from django.db.models import QuerySet

from margin_admin.clock import now
from margin_admin.errors import Refusal
from margin_admin.governance.database import lock
from margin_admin.jobs import leases
from margin_admin.jobs.cleanup import delete_old_records
from margin_admin.jobs.mail import smtp
from margin_admin.jobs.models import Heartbeat, Job, Queue
from margin_admin.jobs.queue import MAIL_SENDERS, TICK_STEPS, WORKS, wake
from margin_admin.logs import log

_MOST_CLAIMS = 40  # a job that kills each worker that takes it must not go round for ever
_MOST_HANGS = 3
_LONGEST_WAIT = 300
_LONGEST_TURN = 30  # seconds


def _is_temporary(error: Exception) -> bool:
    """Whether an error may pass. What the database refuses, it will refuse again, and hold up the job's lane."""
    refused = isinstance(error, DataError | IntegrityError | ProgrammingError)
    return isinstance(error, OSError | DatabaseError | InterfaceError) and not refused


def work(job_id: int, *, patient: bool = True) -> None:
    """Claims a job and does it. Unless `patient`, the first error is final: someone is waiting to hear of it."""
    if not (job := leases.claim(job_id)):
        return
    kind = WORKS[job.kind]
    with structlog.contextvars.bound_contextvars(job_id=job.pk, **{f"{job.kind}_id": job.subject}):
        try:
            try:
                if job.claims > _MOST_CLAIMS + job.errors:
                    raise Refusal(f"It stopped its worker {_MOST_CLAIMS} times. It may need more memory.")
                if job.hangs >= _MOST_HANGS:
                    raise Refusal(f"It hung {_MOST_HANGS} times, for {settings.JOB_SECONDS:g} seconds each.")
                with leases.renewed(job):
                    kind.do(job)
                log.info("job done")
            except leases.LeaseLost:
                raise
            except Exception as error:
                _record_error(job, error, patient and _is_temporary(error) and job.errors + 1 < kind.tries)
        except leases.LeaseLost:
            log.warning("job taken over by another worker")
    if job.lane:
        wake(leases.next_in_lane(job.lane))


def handle_message(job_id: int) -> None:
    """Does the job that a worker was woken for, and then those behind it in the outbox or in a study's lane."""
    if not Job.objects.filter(pk=job_id, queue=Queue.MAIL).exists():
        work(job_id)
        _continue_lane(job_id)
        return
    with smtp.one_connection():
        _send_outbox(job_id)


def _continue_lane(job_id: int) -> None:
    """Does the next jobs of a study's lane, or each short one would wait its turn behind a whole study."""
    lane = Job.objects.filter(pk=job_id, queue=Queue.STUDIES).exclude(lane="").values("lane")
    until = time.monotonic() + _LONGEST_TURN
    while time.monotonic() < until and (ready := leases.claimable(leases.unfinished().filter(lane__in=lane))):
        work(ready[0].pk)


def _send_outbox(job_id: int) -> None:
    due = Job.objects.filter(queue=Queue.MAIL, status=Job.Status.QUEUED, not_before__lte=now())
    # Without the limit, a mail server that hangs would in the end hold every process that live runs need.
    while leases.under_way(Queue.MAIL) < MAIL_SENDERS:
        work(job_id)
        if not (following := due.order_by("errors", "id").first()):
            return
        if leases.claimable(leases.unfinished().filter(queue=Queue.LIVE)):
            wake([following])  # a run may be waiting for this very process
            return
        job_id = following.pk


def _record_error(job: Job, error: Exception, again: bool) -> None:
    if not isinstance(error, Refusal):
        log.warning("job stopped", error=str(error), exc_info=not _is_temporary(error))
    if isinstance(error, DatabaseError | InterfaceError) and not connection.in_atomic_block:
        connection.close()
    job.error = str(error).replace("\0", "")[:2000] or type(error).__name__  # PostgreSQL stores no null character
    wait = dt.timedelta(seconds=min(settings.TICK_SECONDS / 5 * 2**job.errors, _LONGEST_WAIT))
    status = Job.Status.QUEUED if again else Job.Status.FAILED
    with leases.finishing(job, status, errors=job.errors + 1, error=job.error, not_before=now() + wait):
        if isinstance(error, smtp.SlowDown):
            _pause_mail(job)
        if again:
            WORKS[job.kind].on_retry(job)
        else:
            WORKS[job.kind].give_up(job, error)


def _pause_mail(refused: Job) -> None:
    """Holds every letter for a tick, since it would only be told the same.

    The refused one waits longer, or a single full mailbox would go first each time and hold up the rest for good.
    """
    pause = dt.timedelta(seconds=settings.TICK_SECONDS)
    later = now() + pause
    waiting = Job.objects.filter(queue=Queue.MAIL, status=Job.Status.QUEUED)
    waiting.filter(not_before__lt=later).update(not_before=later)
    waiting.filter(pk=refused.pk, not_before__lt=later + pause).update(not_before=later + pause)


def work_off(jobs: QuerySet[Job], after_each: Callable[[], None] = lambda: None) -> None:
    """Does these jobs here, or waits for the worker that has one."""
    left = jobs.count()
    while left:
        ready = leases.claimable(jobs)
        for job in ready:
            work(job.pk, patient=False)
        if not ready:
            time.sleep(0.02)
        before, left = left, jobs.count()
        for _ in range(before - left):  # one job can finish those behind it
            after_each()


def tick() -> None:
    """Does each of the scheduler's steps once."""
    for step in (lock.evict, _beat, *TICK_STEPS, sweep, delete_old_records):
        try:
            step()
        except Exception as error:  # one step's trouble must not keep a call from being sent
            log.error(
                "a step of the tick failed", step=step.__name__, error=str(error), exc_info=not _is_temporary(error)
            )


def _beat() -> None:
    if not Heartbeat.objects.update(last=now()):
        Heartbeat.objects.get_or_create(pk=1)


def sweep() -> None:
    """Sends again for jobs whose message was lost, whose worker died, or whose wait is over."""
    quiet_since = now() - dt.timedelta(seconds=3 * settings.TICK_SECONDS)
    lost = [
        job
        for job in leases.claimable(leases.unfinished())
        if job.woken_at < max(quiet_since, job.not_before) or job.claims
    ]
    woken = wake(lost)
    Job.objects.filter(pk__in=[job.pk for job in woken]).update(woken_at=now())
