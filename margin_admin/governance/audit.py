"""One path for each write: take the lock, check, write, and add to the hash-chained audit trail."""

import datetime as dt
import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from django.db import connection, models

from margin_admin.clock import now
from margin_admin.errors import Forbidden
from margin_admin.governance.database import lock
from margin_admin.governance.models import Actor, AuditEvent, AuditHead
from margin_admin.governance.roles import Power, System
from margin_admin.governance.users import system_user
from margin_admin.storage import bulk

RESTORED = "store.restored"  # the one event whose number does not follow the last


@dataclass(frozen=True)
class Outside:
    """An event's subject that is no record of ours, such as a downloaded file."""

    kind: str
    key: str
    name: str


@contextmanager
def locked() -> Iterator[None]:
    """Opens a transaction that holds the one write lock, so that nothing deadlocks and events commit in order."""
    with lock.held():
        yield


def require(by: Actor, *powers: Power) -> None:
    """Raises Forbidden unless the actor has one of these powers."""
    if not by.can(*powers):
        raise Forbidden(f"Your role may not {powers[0]}.")


def event(
    by: Actor, action: str, subject: models.Model | Outside, reason: str = "", before: Any = None, after: Any = None
) -> AuditEvent:
    """Returns an audit event that is not yet stored, for `append`."""
    if isinstance(subject, Outside):
        kind, key, name = subject.kind, subject.key, subject.name
    else:
        kind, key, name = subject._meta.label_lower, str(subject.pk), str(subject)
    return AuditEvent(
        actor=_actor(by),
        action=action,
        subject_type=kind,
        subject_id=key,
        subject=name,
        reason=reason,
        before=_canonical(before) if before else "",
        after=_canonical(after) if after else "",
    )


def record(
    by: Actor, action: str, subject: models.Model, reason: str = "", before: Any = None, after: Any = None
) -> None:
    """Adds one event to the audit trail."""
    append([event(by, action, subject, reason, before, after)])


def append(events: Iterable[AuditEvent]) -> None:
    """Adds events to the audit trail, each hashed with the one before it."""
    if not connection.in_atomic_block:
        raise RuntimeError("An audit event is written in the transaction of the change that it records.")
    if not (chained := list(events)):
        return
    head = AuditHead.objects.select_for_update().get()
    for each in chained:
        each.sequence = head.sequence = head.sequence + 1
        each.at = now()
        each.hash = head.hash = _hash(each, head.hash)
    bulk.insert(chained)
    head.save(update_fields=["sequence", "hash"])


def history(subject: models.Model) -> models.QuerySet[AuditEvent]:
    """Returns a record's audit events, newest first."""
    return AuditEvent.objects.filter(subject_type=subject._meta.label_lower, subject_id=str(subject.pk))


def stretches(first: int, last: int) -> list[tuple[int, int]]:
    """Returns the first and last number of each stretch of the trail between these, less what restores skipped."""
    found = []
    for restore in AuditEvent.objects.filter(action=RESTORED, sequence__gt=first, sequence__lte=last).reverse():
        found.append((first, _number_before(restore)))
        first = restore.sequence
    return [(start, end) for start, end in [*found, (first, last)] if start <= end]


def _number_before(event: AuditEvent) -> int:
    """Returns the number of the event that this one follows. A restore states it, under its hash."""
    if event.action == RESTORED:
        with suppress(ValueError, LookupError, TypeError):  # it has been changed, as its hash will show
            return min(int(event.changes[0]["last_event"]), event.sequence - 1)
    return event.sequence - 1


def breaks_between(first: int, last: int) -> Iterator[str]:
    """Yields a sentence for each change or gap in a stretch of the trail. Stretches can be checked apart."""
    opening = AuditEvent.objects.filter(sequence=first).first()
    sequence = _number_before(opening) if opening else first - 1
    previous = AuditHead().hash if sequence == 0 else None
    for each in AuditEvent.objects.filter(sequence__range=(sequence, last)).order_by("sequence"):
        follows = _number_before(each)
        if follows > sequence:
            yield f"Audit events {sequence + 1} to {follows} have been removed."
        elif each.sequence >= first and (previous is None or each.hash != _hash(each, previous)):
            yield f"Audit event {each.sequence} has been changed."
        sequence, previous = each.sequence, each.hash
    if sequence < last:
        yield f"Audit events {sequence + 1} to {last} have been removed."


def head_mismatches(head: AuditHead) -> Iterator[str]:
    """Yields a sentence if the trail does not end at its recorded head."""
    last = AuditEvent.objects.filter(sequence__lte=head.sequence).values_list("sequence", "hash").first()
    sequence, ending = last or (0, AuditHead().hash)
    if (sequence, ending) != (head.sequence, head.hash):
        yield f"The audit trail ends at event {sequence}, which is not its recorded head, {head.sequence}."


def _actor(by: Actor) -> str:
    """Only the trail names a command's system user. Letters, which members read, say "(command line)"."""
    if isinstance(by, System) and (name := system_user.current()):
        return f"({by.name}: {name})"
    return str(by)


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=str)


def _hash(each: AuditEvent, previous: str) -> str:
    at = each.at.astimezone(dt.UTC).isoformat(timespec="microseconds")
    subject = [each.subject_type, each.subject_id, each.subject]
    hashed = [previous, each.sequence, at, each.actor, each.action, *subject, each.reason, each.before, each.after]
    return hashlib.sha256(_canonical(hashed).encode()).hexdigest()
