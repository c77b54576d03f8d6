"""How the database itself could lose a committed record, or let one be changed."""

from collections.abc import Iterator

from django.db import DatabaseError, connection

from margin_admin.errors import listed
from margin_admin.governance.database import role

# Each of PostgreSQL's settings, its safe values with the usual one first, and the harm in any other.
_SETTINGS = {
    "fsync": (["on"], "a power cut can corrupt the database"),
    "full_page_writes": (["on"], "a power cut can corrupt the database"),
    "synchronous_commit": (["on", "local", "remote_write", "remote_apply"], "a crash can lose the latest payments"),
    "zero_damaged_pages": (["off"], "damaged rows are dropped with no error"),
    "ignore_checksum_failure": (["off"], "damaged rows are read as sound"),
    "session_replication_role": (["origin", "local"], "no trigger fires"),
    "transaction_isolation": (["read committed"], "a write that has waited for the lock fails"),
    "transaction_read_only": (["off"], "nothing can be stored"),
    "server_encoding": (["UTF8"], "some names and words cannot be stored"),
}
_UNLOGGED = """
    SELECT relname FROM pg_class WHERE relkind = 'r' AND relpersistence = 'u' AND pg_table_is_visible(oid) ORDER BY 1
"""
_FULL = 2  # SQLite's number for synchronous=FULL


def risks() -> Iterator[str]:
    """Yields a sentence for each unsafe setting of this connection, its role or its server."""
    if connection.vendor == "sqlite":
        if _column("PRAGMA synchronous")[0] < _FULL:
            yield "SQLite does not wait for the disk, so a power cut can lose records. Unset MARGIN_ADMIN_DEMO."
        return
    for name, (safe, harm) in _SETTINGS.items():
        (value,) = _column(f"SHOW {name}")
        if value not in safe:
            yield f"PostgreSQL's {name} is {value}, so {harm}. It must be {safe[0]}."
    if unlogged := _column(_UNLOGGED):
        yield f"A crash empties unlogged tables: {listed(unlogged)}. Use ALTER TABLE … SET LOGGED."
    (user,) = _column("SELECT current_user")
    if role.is_too_strong(user):
        yield f"DATABASE_URL connects as {user}, who could disable the triggers. Restrict the database role."


def damage() -> Iterator[str]:
    """Yields a sentence if SQLite finds its file damaged. It reads the whole file."""
    if connection.vendor != "sqlite":
        return
    try:
        (found,) = _column("PRAGMA integrity_check(1)")
    except DatabaseError as error:
        found = str(error)
    if found != "ok":
        yield f"The database's file is damaged ({' '.join(found.split())}). Restore a backup."


def _column(query: str) -> list:
    with connection.cursor() as cursor:
        cursor.execute(query)
        return [value for (value,) in cursor.fetchall()]
