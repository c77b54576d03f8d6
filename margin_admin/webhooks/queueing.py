"""Gives each endpoint that is owed something one job, in a lane of its own."""

from collections.abc import Iterable
from typing import Any

from django.conf import settings

from margin_admin.clock import now
from margin_admin.governance.audit import locked
from margin_admin.jobs.leases import finishing, unfinished
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue
from margin_admin.logs import log
from margin_admin.webhooks import events, standing
from margin_admin.webhooks.models import Endpoint

TURN, DISPATCH = "webhook", "webhook_dispatch"
_LANE = "hook "  # and then the endpoint's id
_FAR_BEHIND = 1000  # events


def note_changes(**_: Any) -> None:
    """Asks a worker to see who is owed the new changes. Their writer does the same work for any number of them."""
    if not settings.WEBHOOK_HOSTS or not standing.active().exists():
        return
    if not Job.objects.filter(status=Job.Status.QUEUED, lane=DISPATCH).exists():
        enqueue(DISPATCH, [0], lane=DISPATCH)


def dispatch(job: Job) -> None:
    """The job that `note_changes` asks for."""
    due = _due(standing.active())
    with finishing(job):
        _queue(due)


def give_up(job: Job, error: Exception) -> None:
    """Nothing is lost, since each tick does the same."""
    log.error("webhooks are left to the next tick", error=str(error))


def queue_all() -> None:
    """Queues the endpoints whose wait is over. Each tick calls it."""
    if due := _due(standing.active()):
        _queue(due)


def queue_one(key: int) -> None:
    """Queues one endpoint, if it is owed something."""
    _queue(_due(standing.active().filter(pk=key)))


def move_idle_cursors() -> None:
    """Moves each cursor past events that are all for others, so that they are not searched at every tick."""
    last = events.last_id()
    for endpoint in standing.active().filter(cursor__lt=last - _FAR_BEHIND):
        if not standing.obstacle(endpoint) and not events.next_id(endpoint.user, endpoint.cursor):
            with locked():
                unmoved = Endpoint.objects.filter(pk=endpoint.pk, cursor=endpoint.cursor, replays=endpoint.replays)
                unmoved.update(cursor=last)


def _due(endpoints: Iterable[Endpoint]) -> list[Endpoint]:
    busy = _busy()
    return [each for each in endpoints if each.pk not in busy and _is_due(each)]


def _is_due(endpoint: Endpoint) -> bool:
    if endpoint.not_before > now() or standing.obstacle(endpoint):
        return False
    return bool(events.next_id(endpoint.user, endpoint.cursor)) or standing.due_resends(endpoint).exists()


def _busy() -> set[int]:
    """Returns the endpoints that have a job. It looks for more as it ends, under the lock, so it misses nothing."""
    return set(unfinished().filter(lane__startswith=_LANE).values_list("subject", flat=True))


@locked()
def _queue(endpoints: list[Endpoint]) -> None:
    busy = _busy()
    for endpoint in endpoints:
        if endpoint.pk not in busy:
            enqueue(TURN, [endpoint.pk], lane=f"{_LANE}{endpoint.pk}")
