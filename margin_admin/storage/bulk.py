"""Many rows at once. New ones go by COPY on PostgreSQL, where binding the values takes longer than storing them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from django.db import DEFAULT_DB_ALIAS, connections, models

from margin_admin.storage import watched

if TYPE_CHECKING:
    import polars as pl


def insert(records: Sequence[models.Model]) -> None:
    """Stores new records as `bulk_create` does: each has its key afterwards."""
    if not records:
        return
    model = type(records[0])
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor != "postgresql":
        model._default_manager.bulk_create(records)
        return
    with watched.adding(model, records):
        _copy_records(model, records)


def _copy_records(model: type[models.Model], records: Sequence[models.Model]) -> None:
    if records[0].pk is None:
        for record, key in zip(records, _new_keys(model, len(records)), strict=True):
            record.pk = key
    fields = model._meta.concrete_fields
    with _copy_into(model, (str(field.column) for field in fields), "text") as copy:
        for row in _rows(records, fields):
            copy.write_row(row)
    for record in records:
        record._state.adding = False
        record._state.db = DEFAULT_DB_ALIAS


def update_records(records: Sequence[models.Model], names: Sequence[str]) -> None:
    """Saves these fields of each record. `bulk_update` takes seconds for a few thousand. Not for JSON fields."""
    if not records:
        return
    meta, connection = records[0]._meta, connections[DEFAULT_DB_ALIAS]
    fields = [*(field for field in meta.concrete_fields if field.name in names), meta.pk]
    *columns, key = (connection.ops.quote_name(str(field.column)) for field in fields)
    keys = [record.pk for record in records]
    with watched.changing(type(records[0]), keys, names), connection.cursor() as cursor:
        if connection.vendor != "postgresql":
            settings = ", ".join(f"{column} = %s" for column in columns)
            cursor.executemany(f"UPDATE {meta.db_table} SET {settings} WHERE {key} = %s", list(_rows(records, fields)))
            return
        plain = [str(field.column) for field in fields]
        rows = json.dumps([dict(zip(plain, row, strict=True)) for row in _rows(records, fields)], default=str)
        cursor.execute(
            f"UPDATE {meta.db_table} AS was SET {', '.join(f'{column} = new.{column}' for column in columns)} "
            f"FROM json_populate_recordset(NULL::{meta.db_table}, %s) AS new WHERE was.{key} = new.{key}",
            [rows],
        )


def _rows(records: Sequence[models.Model], fields: Sequence["models.Field[Any, Any]"]) -> Iterator[tuple[Any, ...]]:
    """Returns each record's values as the database takes them. Most repeat, so each is prepared once."""
    connection = connections[DEFAULT_DB_ALIAS]
    columns = []
    for field in fields:
        values = map(attrgetter(field.attname), records)
        prepare = partial(field.get_db_prep_save, connection=connection)
        columns.append(map(prepare if isinstance(field, models.JSONField) else cache(prepare), values))
    return zip(*columns, strict=True)


def insert_frame(model: type[models.Model], rows: "pl.DataFrame") -> None:
    """Stores a frame that has the table's own columns. The ORM would take longer over it than the engine did."""
    connection = connections[DEFAULT_DB_ALIAS]
    if connection.vendor == "postgresql":
        with _copy_into(model, rows.columns, "csv") as copy:
            copy.write(rows.write_csv(include_header=False))
        return
    blanks = ", ".join(["%s"] * rows.width)
    with connection.cursor() as cursor:
        cursor.executemany(f"INSERT INTO {_target(model, rows.columns)} VALUES ({blanks})", rows.rows())


def insert_selected(model: type[models.Model], columns: Iterable[str], rows: "models.QuerySet[Any, Any]") -> None:
    """Stores what a query selects, without its leaving the database."""
    select, parameters = rows.query.sql_with_params()
    with connections[DEFAULT_DB_ALIAS].cursor() as cursor:
        cursor.execute(f"INSERT INTO {_target(model, columns)} {select}", parameters)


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
