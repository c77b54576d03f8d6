"""Noticing that other tools have put the store back in time, so that it gives out no lost id again.

There are two signs. A database that was made from a dump has another identity. And the file store holds a *mark*: a
recent head of the audit trail, which a database that has gone back no longer has.
"""

import re
import time

from django.conf import settings

from margin_admin.errors import Refusal
from margin_admin.governance import restores
from margin_admin.governance.database import identity
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.logs import log
from margin_admin.storage import files
from margin_admin.upgrades import state

_REMEDY = (
    "Ids could be given out again, so nothing may use it. If this is the right database, stop everything and run "
    "`margin-admin restored` as the tables' owner."
)
_HEAD = re.compile(rb"([0-9]{1,18}):([0-9a-f]{64})")
# Each mark as this process last read it, and when. Every request asks, and the file store may be far away.
_last_read: dict[str, tuple[float, bytes]] = {}
files.ON_FORGET.append(_last_read.clear)


def fault() -> str:
    """Returns why the store seems to have been restored with no record of it, or nothing."""
    if identity.is_a_copy():
        return f"The database has been restored or moved, and that is not on record. {_REMEDY}"
    name = _name_of_mark()
    if name and (lost := _lost_event(_recent_mark(name))):
        return f"The database has gone back in time: it lacks audit event {lost}, as the file store shows. {_REMEDY}"
    return ""


def refuse_if_unrecorded() -> None:
    """Refuses a store whose restore is not on record."""
    if not state.is_empty() and (found := fault()):
        raise Refusal(found)


def move_the_mark() -> None:
    """Writes the trail's head to the file store, unless the mark there shows a loss. Call it outside a transaction."""
    if identity.is_a_copy() or not (name := _name_of_mark()):
        return
    try:
        mark = files.get_mark(name)
        head = str(AuditHead.objects.get()).encode()
        if mark != head and not _lost_event(mark):
            files.put_mark(name, head)
    except files.StoreError as error:
        log.warning("the head of the audit trail was not written to the file store", error=str(error))


def _name_of_mark() -> str:
    """Each restore starts a new mark, so a copy restored for a drill cannot stop the store that it came from."""
    start = restores.latest() or AuditEvent.objects.order_by("sequence").first()
    return f"head-since-{start.hash}" if start else ""


def _recent_mark(name: str) -> bytes:
    read_at, mark = _last_read.get(name, (None, b""))
    if read_at is not None:
        if time.monotonic() - read_at < settings.TICK_SECONDS:
            return mark
        _last_read[name] = time.monotonic(), mark  # so that only this thread waits for a file store that hangs
    try:
        mark = files.get_mark(name)
    except files.StoreError as error:  # pages still open without the files, and /readyz reports them
        log.warning("the head of the audit trail was not read from the file store", error=str(error))
    _last_read[name] = time.monotonic(), mark
    return mark


def _lost_event(mark: bytes) -> int | None:
    """Returns the number of the mark's event, if the trail does not have that event. A damaged mark shows nothing."""
    found = _HEAD.fullmatch(mark)
    if not found:
        return None
    sequence, digest = int(found[1]), found[2].decode()
    return None if AuditEvent.objects.filter(sequence=sequence, hash=digest).exists() else sequence
