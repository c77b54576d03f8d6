"""Which events a user may see, their JSON, and where a reader's cursor goes next."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from django.db.models import Q, QuerySet
from rest_framework.fields import DateTimeField

from margin_admin import clock
from margin_admin.changes.models import EVERY_MEMBER, Change
from margin_admin.changes.resources import RESOURCES, as_state
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power

MOST_SCANNED = 20_000  # for one page, so that it is quick however few of them the reader wants
_OLD_NEWS = dt.timedelta(days=1)
_SKEW = dt.timedelta(hours=1)  # between the clocks of the server that gave a cursor and the one that is sent it


def changes_for(user: User) -> QuerySet[Change]:
    """Returns the events that a user may see, oldest first."""
    types = [each for resource in RESOURCES.values() if user.can(*resource.readers) for each in resource.types]
    changes = Change.objects.filter(type__in=types).order_by("pk")
    return changes.filter(audience__in=[user.member, EVERY_MEMBER]) if user.can(Power.VIEW_OWN) else changes


def as_event(change: Change, user: User) -> dict[str, Any]:
    """Returns the JSON of one of `changes_for(user)`. It is the same whenever it is read."""
    with clock.stopped_at(change.at):
        data = RESOURCES[change.resource].data(as_state(change.state), user)
    timestamp = DateTimeField().to_representation(change.at)
    return {"id": change.pk, "type": change.type, "timestamp": timestamp, "data": data}


@dataclass(frozen=True)
class Page:
    changes: list[Change]
    cursor: int
    has_more: bool


def page_after(cursor: int, user: User, size: int, types: Collection[str] | None = None) -> Page:
    """Returns the user's next events of these types. The page's cursor also passes those that it leaves out."""
    head = _last_id(Change.objects.all())  # read first: every event up to it has been committed
    first = Change.objects.filter(pk__gt=cursor, pk__lte=head).order_by("pk").values_list("pk", flat=True).first()
    if not first:
        return Page([], cursor, has_more=False)
    end = _last_id(Change.objects.filter(pk__lt=first + MOST_SCANNED, pk__lte=head))
    if user.can(Power.VIEW_OWN) and end > _last_old_id():
        end = head  # it may not stop at another's recent event
    wanted = changes_for(user).filter(pk__range=(first, end))
    if types is not None:
        wanted = wanted.filter(type__in=types)
    found = list(wanted[: size + 1])
    if len(found) > size:
        return Page(found[:size], found[size - 1].pk, has_more=True)
    if end < head or not user.can(Power.VIEW_OWN):
        return Page(found, end, has_more=end < head)
    return Page(found, max(found[-1].pk if found else cursor, min(_last_old_id(), end)), has_more=False)


def latest_cursor(user: User) -> int:
    """Returns a cursor after which the user has no event yet."""
    if not user.can(Power.VIEW_OWN):
        return _last_id(Change.objects.all())
    old = _last_old_id()
    return _last_id(changes_for(user).filter(pk__gt=old)) or old


def is_a_place_of(user: User, cursor: int) -> bool:
    """Whether the user could have been given this cursor. A member must not find others' new events by trying ids."""
    there = Change.objects.filter(pk=cursor)
    if user.can(Power.VIEW_OWN):
        there = there.filter(Q(audience__in=[user.member, EVERY_MEMBER]) | Q(at__lt=clock.now() - _OLD_NEWS + _SKEW))
    return there.exists()


def _last_old_id() -> int:
    """A member's cursor passes others' events only once they are old, or its leap would betray calls in review."""
    old = Change.objects.filter(at__lt=clock.now() - _OLD_NEWS)
    return old.order_by("-at", "-pk").values_list("pk", flat=True).first() or 0


def _last_id(changes: QuerySet[Change]) -> int:
    return changes.order_by("-pk").values_list("pk", flat=True).first() or 0
