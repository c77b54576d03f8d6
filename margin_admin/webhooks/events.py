"""What an endpoint is sent, by id: the feed's events, and in its place among them a notice of each restore.

The feed's reader hears of a restore because its cursor is refused. An endpoint's cursor went back with the store, so
its receiver must be told.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from django.db.models import Max, QuerySet
from rest_framework.fields import DateTimeField

from margin_admin.changes.models import Change
from margin_admin.changes.reading import as_event, changes_for
from margin_admin.governance import restores
from margin_admin.governance.models import AuditEvent, User

RESTORED = "store.restored"
_SPACING = Change.ids_a_millisecond


@dataclass(frozen=True)
class Event:
    id: int
    type: str
    as_json: Callable[[], dict[str, Any]]  # apart, so that an event that cannot be serialized can still be named


def last_id() -> int:
    """Returns an id after which there is no event yet."""
    restore = restores.latest()
    last: int = Change.objects.aggregate(last=Max("pk", default=0))["last"]
    return max(last, _id_of(restore)) if restore else last


def next_id(user: User, cursor: int) -> int | None:
    """Returns the id of the first event after a cursor that the user may now see."""
    change = changes_for(user).filter(pk__gt=cursor).values_list("pk", flat=True).first()
    restore = _restores_after(cursor).last()
    if restore and (not change or _id_of(restore) < change):
        return _id_of(restore)
    return change


def count_after(user: User, cursor: int) -> int:
    """Returns how many events after a cursor the user may now see."""
    return changes_for(user).filter(pk__gt=cursor).count() + _restores_after(cursor).count()


def found(user: User, key: int) -> Event | None:
    """Returns an event, unless it is no longer kept or the user may not see it."""
    if change := changes_for(user).filter(pk=key).first():
        return Event(key, change.type, partial(as_event, change, user))
    restore = _restores_after(key - 1).last()
    if not restore or _id_of(restore) != key:
        return None
    return Event(key, RESTORED, partial(_notice_of, restore))


def _notice_of(restore: AuditEvent) -> dict[str, Any]:
    detail = f"{restores.described(restore)} List again what you keep a copy of."
    timestamp = DateTimeField().to_representation(restore.at)
    return {"id": _id_of(restore), "type": RESTORED, "timestamp": timestamp, "data": {"detail": detail}}


def _restores_after(cursor: int) -> QuerySet[AuditEvent]:
    return restores.history().filter(sequence__gt=cursor // _SPACING)


def _id_of(restore: AuditEvent) -> int:
    """Returns the id to which a restore moved the feed. Each earlier event's is lower, and each later one's higher."""
    return restore.sequence * _SPACING
