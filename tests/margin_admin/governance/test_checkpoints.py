"""SQLite's WAL-reset bug needs a commit during a checkpoint. Here none can happen."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from django.db import connection

from margin_admin.governance.audit import locked
from margin_admin.governance.database.checkpoints import checkpoint_if_due
from margin_admin.governance.models import AuditHead

pytestmark = pytest.mark.skipif(connection.vendor != "sqlite", reason="It is about SQLite.")

A_MEGABYTE = "REPLACE INTO django_session VALUES ('k', hex(randomblob(500000)), '2030-01-01')"


def can_write(database):
    with closing(sqlite3.connect(database, timeout=0)) as other:
        try:
            other.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError:
            return False
    return True


@pytest.fixture
def checkpoints(transactional_db):
    """For each checkpoint, whether another connection could have committed as it began."""
    seen, database = [], connection.settings_dict["NAME"]
    connection.ensure_connection()
    connection.connection.set_trace_callback(lambda sql: "wal_checkpoint" in sql and seen.append(can_write(database)))
    yield seen
    connection.connection.set_trace_callback(None)


def test_every_checkpoint_holds_the_write_lock_and_the_log_stays_small(checkpoints, settings):
    assert connection.cursor().execute("PRAGMA wal_autocheckpoint").fetchone() == (0,)
    log, sizes = Path(f"{connection.settings_dict['NAME']}-wal"), []
    for _ in range(30):
        with locked():
            connection.cursor().execute(A_MEGABYTE)
        sizes.append(log.stat().st_size)
    assert 2 <= len(checkpoints) < 10 and not any(checkpoints)
    assert max(sizes[2:]) < settings.SQLITE_LOG_BYTES + 3 * 2**20


def test_there_is_no_checkpoint_while_another_connection_writes(checkpoints, settings):
    settings.SQLITE_LOG_BYTES = 0
    AuditHead.objects.update(ready=True)
    with closing(sqlite3.connect(connection.settings_dict["NAME"])) as writer:
        writer.execute("BEGIN IMMEDIATE")
        checkpoint_if_due()
        assert checkpoints == []
    checkpoint_if_due()
    assert checkpoints == [False]
