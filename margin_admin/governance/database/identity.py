"""Whether a PostgreSQL database has been made from a dump.

A comment on the audit trail's table says on which server the table is, and under what number. A dump carries the
comment along, but neither of those. Being no column, it can be written to a store of any release.
"""

from typing import Any

from django.db import connection

from margin_admin.governance.models import AuditEvent

_TABLE = AuditEvent._meta.db_table
_NOTED_AND_ACTUAL = """
    SELECT obj_description(own.oid, 'pg_class'), concat_ws('/', system_identifier, base.oid, own.oid)
    FROM pg_control_system(), pg_database AS base, pg_class AS own
    WHERE base.datname = current_database() AND own.oid = to_regclass(%s)
"""


def _noted_and_actual() -> tuple[str | None, str | None]:
    if connection.vendor != "postgresql":
        return None, None
    with connection.cursor() as cursor:
        cursor.execute(_NOTED_AND_ACTUAL, [_TABLE])
        return cursor.fetchone() or (None, None)


def is_a_copy() -> bool:
    """Whether the database is not the one that was last noted."""
    noted, actual = _noted_and_actual()
    return noted not in (None, actual)


def note(**_: Any) -> None:
    """Notes that this database is the store's own. Only the tables' owner may."""
    noted, actual = _noted_and_actual()
    if noted != actual:
        connection.cursor().execute(f"COMMENT ON TABLE {_TABLE} IS '{actual}'")
