"""Many new records at once."""

from collections.abc import Sequence

from django.db import DEFAULT_DB_ALIAS, connections, models


def insert(records: Sequence[models.Model]) -> None:
    """As `bulk_create`, but by COPY on PostgreSQL, where binding the values takes longer than storing them."""
    if not records:
        return
    connection, meta = connections[DEFAULT_DB_ALIAS], records[0]._meta
    if connection.vendor != "postgresql":
        type(records[0])._default_manager.bulk_create(records)
        return
    columns = ", ".join(connection.ops.quote_name(str(field.column)) for field in meta.concrete_fields)
    with connection.cursor() as cursor:
        if records[0].pk is None:
            cursor.execute(
                "SELECT nextval(pg_get_serial_sequence(%s, %s)) FROM generate_series(1, %s)",
                [meta.db_table, meta.pk.column, len(records)],
            )
            for record, (pk,) in zip(records, sorted(cursor.fetchall()), strict=True):
                record.pk = pk
        with connection.wrap_database_errors, cursor.copy(f"COPY {meta.db_table} ({columns}) FROM STDIN") as copy:
            for record in records:
                copy.write_row(
                    [
                        field.get_db_prep_save(getattr(record, field.attname), connection)
                        for field in meta.concrete_fields
                    ]
                )
                record._state.adding, record._state.db = False, DEFAULT_DB_ALIAS
