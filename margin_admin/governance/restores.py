"""The record of a restore, and the numbers that follow it.

A backup cannot know which ids were given out after it, and the store that knew may be lost. Only the clock still bounds
them. So a restore moves every id on to the count of milliseconds since 2025, which a store does not catch up with.
"""

import datetime as dt
from dataclasses import dataclass
from typing import Any

from django.apps import apps
from django.db import connection, models

from margin_admin.clock import now
from margin_admin.governance import alerts, audit
from margin_admin.governance.audit import RESTORED
from margin_admin.governance.database import identity
from margin_admin.governance.models import Actor, Alert, AuditEvent, AuditHead
from margin_admin.units import show

_ORIGIN = dt.datetime(2025, 1, 1, tzinfo=dt.UTC)
_STORE = audit.Outside("store", "", "The store")


@audit.locked()
def record(by: Actor, source: str) -> AuditEvent:
    """Puts a restore on record, and moves the ids on. It needs only the tables that every release has had."""
    head = AuditHead.objects.get()
    last = AuditEvent.objects.first()
    before = {"last_event": head.sequence, "hash": head.hash, "at": last and last.at}
    event = audit.event(by, RESTORED, _STORE, source, before)
    head.sequence = max((now() - _ORIGIN) // dt.timedelta(milliseconds=1), head.sequence)
    head.save(update_fields=["sequence"])
    audit.append([event])
    skip_lost_ids()
    identity.note()
    return event


def history() -> models.QuerySet[AuditEvent]:
    """Returns the event of each restore that this store has come through, newest first."""
    return AuditEvent.objects.filter(action=RESTORED)


def latest() -> AuditEvent | None:
    """Returns the event of the last restore. Every id that has been given out since is above its number."""
    return history().first()


def described(restore: AuditEvent) -> str:
    """Returns a sentence that says when the store was restored, and to what point."""
    last = AuditEvent.objects.filter(sequence__lt=restore.sequence).first()
    ending = f"ends with event {last.sequence}, of {show(last.at)}" if last else "has no event"
    return f"The store was restored at {show(restore.at)}, from a backup that {ending}."


def skip_lost_ids(**_: Any) -> None:
    """Moves each table's next id past the last restore. Migrations need it too: a new or rebuilt table starts low."""
    tables = connection.introspection.table_names()
    if AuditEvent._meta.db_table not in tables or not (restore := latest()):
        return
    with audit.locked(), connection.cursor() as cursor:
        for model in apps.get_models():
            table, key = model._meta.db_table, model._meta.pk
            if table not in tables or not isinstance(key, models.BigAutoField):
                continue
            floor = restore.sequence * getattr(model, "ids_a_millisecond", 1)
            if connection.vendor == "postgresql":
                _skip_on_postgresql(cursor, table, str(key.column), floor)
            else:
                _skip_on_sqlite(cursor, table, floor)


def _skip_on_postgresql(cursor: Any, table: str, column: str, floor: int) -> None:
    cursor.execute(
        "SELECT setval(counter, %s) FROM (SELECT pg_get_serial_sequence(%s, %s)::regclass AS counter) AS own"
        " WHERE coalesce(pg_sequence_last_value(counter), 0) < %s",
        [floor, table, column, floor],
    )


def _skip_on_sqlite(cursor: Any, table: str, floor: int) -> None:
    cursor.execute("UPDATE sqlite_sequence SET seq = max(seq, %s) WHERE name = %s", [floor, table])
    if not cursor.rowcount:
        cursor.execute("INSERT INTO sqlite_sequence (name, seq) VALUES (%s, %s)", [table, floor])


@dataclass(frozen=True)
class Loss:
    """What a reader is told whose last event the store does not have."""

    kept: AuditEvent | AuditHead  # the last event before it that the store does have
    restore: AuditEvent | None

    def __str__(self) -> str:
        cause = described(self.restore) if self.restore else "The store may have been restored from a backup."
        return (
            f"The store does not have the event of this cursor. {cause} "
            f"What you read after event {self.kept.sequence} is no longer in it. Set that aside, and go on from there."
        )


def loss_of(sequence: int) -> Loss | None:
    """Returns the loss, if a reader has seen an audit event of this number and the store has none."""
    kept = AuditEvent.objects.filter(sequence__lte=sequence).first() or AuditHead()
    if kept.sequence == sequence:
        return None
    return Loss(kept, history().filter(sequence__gt=sequence).last())


def alert_staff() -> None:
    """Tells the staff of each restore, once. A tick does it, since a store is restored before it is migrated."""
    for restore in history().reverse():  # if `restored` ran twice, only the first says how far the store went back
        key = f"restore {restore.sequence}"
        if not Alert.objects.filter(key=key).exists():
            alerts.alert(key, alerts.Level.FAILURE, _advice(restore), once=True)


def _advice(restore: AuditEvent) -> str:
    return (
        f"{described(restore)}\nWhatever was done after that is no longer here, though members may have been told of "
        "it. Before any money is paid out, deliver the files and bank statements since then again, and compare the "
        "calls, notices and returns with the email that was sent. Suspend again any user, and revoke again any token, "
        "that was ended since. Remove or rotate again any webhook that was removed or rotated since."
    )
