"""Many new rows at once: by COPY on PostgreSQL, where binding the values takes longer than storing them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from django.db import DEFAULT_DB_ALIAS, connections, models

if TYPE_CHECKING:
    import polars as pl


def insert(records: Sequence[models.Model]) -> None:
    """As `bulk_create`: each record has its key afterwards."""
    if not records:
        return
    model = type(records[0])
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor != "postgresql":
        model._default_manager.bulk_create(records)
        return
    if records[0].pk is None:
        for record, key in zip(records, _new_keys(model, len(records)), strict=True):
            record.pk = key
    fields = model._meta.concrete_fields
    with _copy_into(model, (str(field.column) for field in fields), "text") as copy:
        for record in records:
            copy.write_row([field.get_db_prep_save(getattr(record, field.attname), connection) for field in fields])
            record._state.adding = False
            record._state.db = DEFAULT_DB_ALIAS


def insert_frame(model: type[models.Model], rows: "pl.DataFrame") -> None:
    """Rows with the table's own column names and values. The ORM would take longer over them than the engine did."""
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor == "postgresql":
        with _copy_into(model, rows.columns, "csv") as copy:
            copy.write(rows.write_csv(include_header=False))
        return
    blanks = ", ".join(["%s"] * rows.width)
    with connection.cursor() as cursor:
        cursor.executemany(f"INSERT INTO {_target(model, rows.columns)} VALUES ({blanks})", rows.rows())


def _target(model: type[models.Model], columns: Iterable[str]) -> str:
    quoted = map(connections[DEFAULT_DB_ALIAS].ops.quote_name, columns)
    return f"{model._meta.db_table} ({', '.join(quoted)})"


@contextmanager
def _copy_into(model: type[models.Model], columns: Iterable[str], layout: str) -> Iterator[Any]:
    connection = connections[DEFAULT_DB_ALIAS]
    statement = f"COPY {_target(model, columns)} FROM STDIN (FORMAT {layout})"
    with connection.cursor() as cursor, connection.wrap_database_errors, cursor.copy(statement) as copy:
        yield copy


def _new_keys(model: type[models.Model], count: int) -> list[int]:
    with connections[DEFAULT_DB_ALIAS].cursor() as cursor:
        cursor.execute(
            "SELECT nextval(pg_get_serial_sequence(%s, %s)) FROM generate_series(1, %s)",
            [model._meta.db_table, model._meta.pk.column, count],
        )
        return sorted(key for (key,) in cursor.fetchall())
