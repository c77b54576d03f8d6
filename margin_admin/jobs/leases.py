"""A worker holds a job by a lease, which it renews. A job whose holder has died goes to another."""

import datetime as dt
import os
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from django.conf import settings
from django.db import DatabaseError, InterfaceError, connection
from django.db.models import F, QuerySet

from margin_admin.clock import now
from margin_admin.governance.audit import locked
from margin_admin.jobs.models import Job
from margin_admin.logs import log

Status = Job.Status
_TIME_TO_RECORD_A_HANG = 2  # seconds in which to record a hang, before the worker ends itself
_IN_TURN = ("-status", "rank", "id")  # "running" sorts after "queued", so a job that is under way comes first
_here = threading.local()
on_hang: Callable[[], None] | None = None  # a worker ends itself, so that a fresh one is started


class _Progress:
    """When a job last made any. The job's thread sets it, and the thread that renews the lease reads it."""

    def __init__(self) -> None:
        self.at = time.monotonic()


class LeaseLost(Exception):
    """Another worker has taken the job over, so this one must store nothing."""


def unfinished() -> QuerySet[Job]:
    """Returns the jobs that are queued or running."""
    return Job.objects.filter(status__in=[Status.QUEUED, Status.RUNNING])


def claimable(jobs: QuerySet[Job]) -> list[Job]:
    """Returns those of these jobs that could start now: at most one a lane."""
    return _claimable(jobs.order_by(*_IN_TURN))


def next_in_lane(lane: str) -> list[Job]:
    """Returns the lane's one claimable job, or none. A year's backlog may wait behind it, and is not read."""
    return _claimable(unfinished().filter(lane=lane).order_by(*_IN_TURN)[:1])


def _claimable(in_turn: Iterable[Job]) -> list[Job]:
    found, lanes = [], set()
    for job in in_turn:
        if job.lane not in lanes and _can_start(job):
            found.append(job)
        if job.lane:
            lanes.add(job.lane)
    return found


def _can_start(job: Job) -> bool:
    return _abandoned(job) if job.status == Status.RUNNING else job.not_before <= now()


def under_way(queue: str) -> int:
    """Returns how many of a queue's jobs a live worker holds."""
    return sum(not _abandoned(job) for job in Job.objects.filter(queue=queue, status=Status.RUNNING))


@locked()
def claim(job_id: int) -> Job | None:
    """Takes the lease on a job and returns it, or returns None if the job cannot start now."""
    if not (job := unfinished().filter(pk=job_id).first()):
        return None
    if job not in (next_in_lane(job.lane) if job.lane else _claimable([job])):
        return None
    job.status = Status.RUNNING
    job.claims += 1
    job.holder = f"{_machine()} {os.getpid()}"
    job.lease_until = _lease_end()
    job.save()
    return job


@contextmanager
def finishing(job: Job, status: str = Status.DONE, **changes: object) -> Iterator[None]:
    """Opens the transaction in which a job's results and its end are stored together, or not at all."""
    with locked():
        if not _held(job).update(status=status, **changes):
            raise LeaseLost
        yield


@contextmanager
def renewed(job: Job) -> Iterator[None]:
    """Renews a job's lease for as long as it makes progress. A job that hangs is left to another worker."""
    ended = threading.Event()
    progress = _Progress()
    _here.progress = progress

    def renew() -> None:
        while not ended.wait(settings.LEASE_SECONDS / 3):
            if time.monotonic() - progress.at > settings.JOB_SECONDS:
                _abandon(job)
                return
            with suppress(DatabaseError, InterfaceError):
                _held(job).update(lease_until=_lease_end())
            connection.close()

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def note_progress() -> None:
    """Says that this thread's job has not hung. A job that may outlast JOB_SECONDS calls it after each step."""
    if progress := getattr(_here, "progress", None):
        progress.at = time.monotonic()


def _abandon(job: Job) -> None:
    log.error("a job has hung", job_id=job.pk)
    if on_hang:  # whatever comes of the next statement, since the database may be what has hung
        threading.Timer(_TIME_TO_RECORD_A_HANG, on_hang).start()
    with suppress(DatabaseError, InterfaceError):
        _held(job).update(lease_until=now(), hangs=F("hangs") + 1)
    connection.close()


def _held(job: Job) -> QuerySet[Job]:
    return Job.objects.filter(pk=job.pk, status=Status.RUNNING, claims=job.claims)


def _lease_end() -> dt.datetime:
    return now() + dt.timedelta(seconds=settings.LEASE_SECONDS)


def _machine() -> str:
    """Returns a name for this machine and its process ids, which containers of one host name need not share."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}/{namespace.readlink() if namespace.is_symlink() else ''}"


def _abandoned(job: Job) -> bool:
    machine, _, process = job.holder.rpartition(" ")
    if job.lease_until and job.lease_until > now():
        return machine == _machine() and os.name == "posix" and not _alive(int(process))
    return True


def _alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    with suppress(OSError):  # killed, but not yet reaped by its parent
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return True
