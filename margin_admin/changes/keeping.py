"""How long events are kept, and what a reader is told whose place is no longer among them."""

import datetime as dt
from collections.abc import Callable, Iterable

from django.db.models import QuerySet

from margin_admin.changes.models import Change
from margin_admin.changes.reading import is_a_place_of
from margin_admin.clock import now
from margin_admin.governance import restores
from margin_admin.governance.audit import locked
from margin_admin.governance.models import User

KEPT = dt.timedelta(days=30)
STILL_NEEDED: list[Callable[[], Iterable[int]]] = []  # each gives ids from which no event may be deleted
_AT_ONCE = 5000


def delete_old_changes() -> None:
    """Deletes some events that are past their time, from the oldest on. The last of them stays, as a place to be."""
    if not any(at < now() - KEPT for _, at in _not_needed()[1:2]):
        return
    with locked():
        stays = 0
        for key, at in _not_needed()[:_AT_ONCE]:
            if at >= now() - KEPT:
                break
            stays = key
        Change.objects.filter(pk__lt=stays).delete()


def _not_needed() -> QuerySet[Change, tuple[int, dt.datetime]]:
    oldest = Change.objects.order_by("pk").values_list("pk", "at")
    needed = [key for keys in STILL_NEEDED for key in keys()]
    return oldest.filter(pk__lte=min(needed)) if needed else oldest


def why_lost(cursor: int, user: User) -> str:
    """Says why a reader cannot go on from this cursor without missing or keeping something wrongly, if it cannot."""
    if is_a_place_of(user, cursor):
        return ""
    oldest = Change.objects.order_by("pk").first()
    if oldest and cursor < oldest.pk and oldest.at < now() - KEPT:
        return f"Events are kept for {KEPT.days} days, and this cursor is older."
    if not cursor:
        return ""
    restore = restores.history().filter(sequence__gt=cursor // Change.ids_a_millisecond).last()
    cause = restores.described(restore) if restore else "The store may have been restored from a backup."
    return f"The store does not have the event of this cursor. {cause}"
