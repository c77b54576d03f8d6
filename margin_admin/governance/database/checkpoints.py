"""Copying SQLite's write-ahead log into its database, out of the reach of the "WAL-reset bug".

Before 3.51.3, SQLite can corrupt a database if one connection commits while another is starting a checkpoint
(https://sqlite.org/wal.html#walresetbug). Its automatic checkpoints hold no write lock, so the settings turn them off,
and ours hold it. The only other is that of the last connection to close, which has the file to itself.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

from django.conf import settings
from django.db import connection


def checkpoint_if_due() -> None:
    """Makes a checkpoint if the log has outgrown its limit. The next write then cuts the log back."""
    if connection.vendor != "sqlite" or connection.in_atomic_block:
        return
    database = connection.settings_dict["NAME"]
    # If the lock is taken or the disk is full, the log keeps what it has, and a later write tries again.
    with suppress(FileNotFoundError, sqlite3.OperationalError):
        if Path(f"{database}-wal").stat().st_size <= settings.SQLITE_LOG_BYTES:
            return
        connection.ensure_connection()
        # SQLite's own FULL mode would not do: when it cannot get the write lock, it goes on without it.
        with closing(sqlite3.connect(database, timeout=0)) as holder:
            holder.execute("BEGIN IMMEDIATE")
            connection.connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
