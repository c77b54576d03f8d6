"""Adding jobs, and waking workers for them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from django.db import transaction

from margin_admin.jobs.messenger import Message, messenger
from margin_admin.jobs.models import Job, Queue

WORK, TICK = "margin_admin.work", "margin_admin.tick"
MAIL_SENDERS = 2  # each goes on through the outbox, so a thousand emails need not be a thousand messages
_silent = ContextVar("silent", default=False)


@dataclass(frozen=True)
class Work:
    """A kind of job. `do` must commit its results inside `finishing(job)`."""

    kind: str
    queue: str
    do: Callable[[Job], None]
    give_up: Callable[[Job, Exception], None]
    tries: int = 10  # against errors that may pass, such as a full disk
    on_retry: Callable[[Job], None] = lambda job: None


WORKS: dict[str, Work] = {}
TICK_STEPS: list[Callable[[], None]] = []


def register(work: Work) -> None:
    """Makes a kind of job known to the workers."""
    WORKS[work.kind] = work


def enqueue(kind: str, subjects: Iterable[int], lane: str = "", rank: int = 0) -> None:
    """Adds a job for each subject, and wakes workers once the transaction commits.

    Jobs of one lane run one at a time, lowest rank first.
    """
    jobs = [Job(kind=kind, subject=subject, queue=WORKS[kind].queue, lane=lane, rank=rank) for subject in subjects]
    Job.objects.bulk_create(jobs)
    transaction.on_commit(lambda: wake(jobs))


def wake(jobs: Iterable[Job]) -> list[Job]:
    """Sends the workers a message for each job, but for only the first few emails, and returns those jobs."""
    emails, woken = 0, []
    for job in jobs:
        emails += job.queue == Queue.MAIL
        if job.queue != Queue.MAIL or emails <= MAIL_SENDERS:
            _send(WORK, [job.pk], job.queue)
            woken.append(job)
    return woken


def wake_scheduler() -> None:
    """Asks for a tick on commit, so that a cycle whose files have just come in need not wait for the next."""
    transaction.on_commit(lambda: _send(TICK, [], Queue.LIVE))


@contextmanager
def without_workers() -> Iterator[None]:
    """Sends no message to the broker meanwhile, for a command that does its own jobs."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def _send(task: str, arguments: list[int], queue: str) -> None:
    if not _silent.get():
        messenger().send(Message(task, arguments, queue))
