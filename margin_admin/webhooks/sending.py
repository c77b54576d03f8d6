"""An endpoint's turn: a few seconds of posting with no lock held, and then one write of what came of it.

New events go in order, and then the resends. A worker that dies has moved no cursor, so its events go again.
"""

import datetime as dt
import time
from dataclasses import dataclass, field

from django.conf import settings
from django.db import Error as DatabaseTrouble
from rest_framework.renderers import JSONRenderer

from margin_admin.clock import now
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.logs import log
from margin_admin.storage import bulk
from margin_admin.webhooks import addresses, events, posting, queueing, signing, standing
from margin_admin.webhooks.models import Attempt, Endpoint, Resend

Outcome = Attempt.Outcome
ATTEMPTS_KEPT = 50_000  # of each endpoint
TRIES_IN_ORDER = 5  # after which the event itself may be the trouble, so it is set aside and the next is tried
_TURN_SECONDS = 3
_MOST_IN_A_TURN = 500
# In ticks, which are 10 seconds unless set otherwise.
_LONGEST_WAIT = 30
_LONGEST_RESEND_WAIT = 2160
_RESEND_PAUSE = 6


@dataclass
class _Turn:
    """What a turn has done, to be stored at its end."""

    endpoint: Endpoint  # as the turn found it, but for its cursor, failures and wait
    attempts: list[Attempt] = field(default_factory=list)
    settled: list[int] = field(default_factory=list)  # the events of resends that are no longer owed
    set_aside: list[Resend] = field(default_factory=list)
    pauses_resends: bool = False


def take_turn(job: Job) -> None:
    """Sends an endpoint what it is owed, for a few seconds, and queues its next turn if there is more."""
    turn = _Turn(Endpoint.objects.get(pk=job.subject))
    try:
        _send_some(turn)
    except DatabaseTrouble:
        raise
    except Exception as error:  # what was received before it must not go again at each retry
        log.exception("a webhook's turn broke down")
        _back_off(turn.endpoint, f"Margin Admin broke down with {type(error).__name__}, and its log says more")
    with finishing(job):
        _store(turn)
        queueing.queue_one(job.subject)
    _forget_old_attempts(turn.endpoint)


def give_up(job: Job, error: Exception) -> None:
    """Counts a turn that could not be stored as a failure, so that it is tried again and the staff hear of it."""
    endpoint = Endpoint.objects.get(pk=job.subject)
    _back_off(endpoint, job.error)
    endpoint.save(update_fields=["failures", "fault", "not_before"])


def _send_some(turn: _Turn) -> None:
    until = time.monotonic() + _TURN_SECONDS
    with posting.connected() as post:
        for _ in range(_MOST_IN_A_TURN):
            if not _send_next(turn, post) or time.monotonic() > until:
                break


def _send_next(turn: _Turn, post: posting.Post) -> bool:
    """Sends one event, and returns whether to go on. The endpoint and its user are read afresh for each."""
    current = standing.active().filter(pk=turn.endpoint.pk, replays=turn.endpoint.replays).first()
    if not current:
        return False
    if obstacle := standing.obstacle(current):  # the scheduler saw none, but this machine's settings may differ
        _back_off(turn.endpoint, obstacle)
        return False
    key = events.next_id(current.user, turn.endpoint.cursor)
    if key and (event := events.found(current.user, key)):
        return _note_new(turn, _attempt(current, event, post))
    tried = [*turn.settled, *(each.event for each in turn.set_aside)]
    if not (resend := standing.due_resends(current).exclude(event__in=tried).first()):
        return False
    if event := events.found(current.user, resend.event):
        return _note_resend(turn, resend, _attempt(current, event, post))
    turn.settled.append(resend.event)  # its user may no longer see it
    return True


def _attempt(endpoint: Endpoint, event: events.Event, post: posting.Post) -> Attempt:
    at, started = now(), time.monotonic()
    answer = _send(endpoint, event, post)
    return Attempt(
        endpoint=endpoint,
        event=event.id,
        type=event.type,
        at=at,
        milliseconds=round((time.monotonic() - started) * 1000),
        outcome=answer.outcome,
        answer=answer.words,
    )


def _send(endpoint: Endpoint, event: events.Event, post: posting.Post) -> posting.Answer:
    try:
        body = JSONRenderer().render(event.as_json())
    except DatabaseTrouble:
        raise
    except Exception as error:  # its words may quote figures, and an administrator sees each attempt
        log.exception("an event cannot be serialized", event_id=event.id)
        return posting.Answer(Outcome.UNSENT, f"Margin Admin cannot serialize it: {type(error).__name__}")
    return post(addresses.checked(endpoint.url), signing.headers(endpoint, event.id, body), body)


def _note_new(turn: _Turn, attempt: Attempt) -> bool:
    """Takes note of an attempt at the event after the cursor, and returns whether to go on."""
    endpoint = turn.endpoint
    turn.attempts.append(attempt)
    if attempt.outcome == Outcome.UNSENT:  # which says nothing of the receiver
        _set_aside(turn, attempt.event, failures=1)
        endpoint.cursor = attempt.event
        return True
    is_answering = attempt.outcome in (Outcome.RECEIVED, Outcome.REJECTED)
    if is_answering:
        endpoint.failures = 0
    else:
        _back_off(endpoint, attempt.answer)
    keeps_failing = attempt.outcome == Outcome.FAILED and endpoint.failures >= TRIES_IN_ORDER
    if attempt.outcome == Outcome.REJECTED or keeps_failing:
        _set_aside(turn, attempt.event, failures=1)
    if is_answering or keeps_failing:
        endpoint.cursor = attempt.event
    return is_answering


def _note_resend(turn: _Turn, resend: Resend, attempt: Attempt) -> bool:
    """Takes note of an attempt at a resend, and returns whether to go on. Its failure delays no new event."""
    turn.attempts.append(attempt)
    if attempt.outcome == Outcome.RECEIVED:
        turn.endpoint.failures = 0
        turn.settled.append(resend.event)
        return True
    _set_aside(turn, resend.event, resend.failures + 1)
    turn.pauses_resends = attempt.outcome not in (Outcome.REJECTED, Outcome.UNSENT)
    return not turn.pauses_resends


def _set_aside(turn: _Turn, event: int, failures: int) -> None:
    later = _after(min(2**failures, _LONGEST_RESEND_WAIT))
    turn.set_aside.append(Resend(endpoint=turn.endpoint, event=event, failures=failures, not_before=later))


def _back_off(endpoint: Endpoint, fault: str) -> None:
    endpoint.not_before = _after(min(2**endpoint.failures, _LONGEST_WAIT))
    endpoint.failures += 1
    endpoint.fault = fault


def _after(ticks: int) -> dt.datetime:
    return now() + dt.timedelta(seconds=ticks * settings.TICK_SECONDS)


def _store(turn: _Turn) -> None:
    bulk.insert(turn.attempts)
    endpoint = turn.endpoint
    if not standing.active().filter(pk=endpoint.pk, replays=endpoint.replays).exists():
        return
    endpoint.save(update_fields=["cursor", "failures", "fault", "not_before"])
    endpoint.resends.filter(event__in=[*turn.settled, *(each.event for each in turn.set_aside)]).delete()
    Resend.objects.bulk_create(turn.set_aside)
    if turn.pauses_resends:
        later = _after(_RESEND_PAUSE)
        endpoint.resends.filter(not_before__lt=later).update(not_before=later)


def _forget_old_attempts(endpoint: Endpoint) -> None:
    for newest_to_go in endpoint.attempts.values_list("pk", flat=True)[ATTEMPTS_KEPT : ATTEMPTS_KEPT + 1]:
        endpoint.attempts.filter(pk__lte=newest_to_go).delete()
