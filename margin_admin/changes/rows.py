"""Resources that change by the thousand. The database copies their columns, and they are serialized only when read."""

import datetime as dt
from collections.abc import Collection
from functools import cached_property
from typing import Any

from django.core.exceptions import FieldDoesNotExist
from django.db import connection, models
from django.db.models.functions import Cast, JSONObject

from margin_admin.changes.models import STAFF_ALONE
from margin_admin.changes.resources import Resource, State, among
from margin_admin.governance.models import User


class RowResource(Resource):
    """Its state has each column that is not `ignored`, as the database holds it: money in cents, for one.

    Its serializer gets a record that is made of those, and may query nothing. In an older state, a field that has
    since been added takes its default, and one that has gone is left out.
    """

    related: Collection[str] = ()  # what the serializer reads of other records, such as `account__member`
    # Picks the new records that no member sees, and to which only the first of `verbs` has happened.
    plain_when_new: models.Q | None = None

    def columns(self) -> dict[str, Any]:
        """Returns what to keep, by the path of its field."""
        model = self.records.model
        own = [field.name for field in model._meta.concrete_fields if field.name not in self.ignored]
        return {path: _exactly(path, _field_at(model, path)) for path in (*own, *self.related)}

    @cached_property
    def _as_json(self) -> JSONObject:
        return _JsonText(**self.columns())

    def states(self, keys: Collection[int]) -> dict[int, str]:
        return dict(self.records.filter(among(keys)).order_by().values_list("pk", self._as_json))

    def plainly_new(self, keys: Collection[int]) -> list[int]:
        if not self.plain_when_new:
            return []
        return list(self.records.filter(among(keys), self.plain_when_new).order_by().values_list("pk", flat=True))

    def first_events(self, keys: Collection[int], at: dt.datetime) -> models.QuerySet[Any, Any]:
        columns = (models.Value(self.types[0]), "pk", models.Value(STAFF_ALONE), self._as_json, models.Value(at))
        return self.records.filter(among(keys)).order_by("pk").values_list(*columns)

    def data(self, state: State, user: User) -> State:
        data: State = self.serializer.to_representation(_record(self.records.model, state))
        return data


class _JsonText(JSONObject):
    """An object, as text. PostgreSQL makes it from a row in a third of the time that it takes from names and values."""

    output_field = models.TextField()  # type: ignore[assignment]

    def as_postgresql(self, compiler: Any, connection: Any, **context: Any) -> Any:
        parts: Any = self.get_source_expressions()
        columns = []
        parameters = []
        for name, value in zip(parts[::2], parts[1::2], strict=True):
            sql, own = compiler.compile(value)
            columns.append(f"{sql} AS {connection.ops.quote_name(name.value)}")
            parameters.extend(own)
        return f"(SELECT row_to_json(kept)::text FROM (SELECT {', '.join(columns)}) AS kept)", parameters


class _Float(models.Func):
    """A float in full. SQLite's JSON would keep 15 digits."""

    template = "%(expressions)s"

    def as_sqlite(self, compiler: Any, connection: Any, **context: Any) -> Any:
        return self.as_sql(compiler, connection, template="nullif(quote(%(expressions)s), 'NULL')")


def _field_at(model: Any, path: str) -> Any:
    name, _, rest = path.partition("__")
    field = model._meta.get_field(name)
    return _field_at(field.related_model, rest) if rest else field


def _exactly(path: str, field: Any) -> Any:
    if isinstance(field, models.JSONField):
        return Cast(path, models.TextField())
    return _Float(path) if isinstance(field, models.FloatField) else models.F(path)


def _record(model: Any, state: State) -> Any:
    """Returns an unsaved record with these values, and with the related records that the state has values of."""
    own = {}
    related: dict[str, State] = {}
    for path, value in state.items():
        name, _, rest = path.partition("__")
        try:
            field = model._meta.get_field(name)
        except FieldDoesNotExist:
            continue
        if rest:
            related.setdefault(name, {})[rest] = value
        else:
            own[field.attname] = _value(field, value)
    record = model(**own)
    for name, values in related.items():
        field = model._meta.get_field(name)
        if not field.concrete:  # the far side of a one-to-one, which may not be there
            is_there = any(value is not None for value in values.values())
            field.set_cached_value(record, _record(field.related_model, values) if is_there else None)
        elif (key := getattr(record, field.attname)) is not None:
            setattr(record, name, _record(field.related_model, values | {field.target_field.name: key}))
    return record


def _value(field: Any, stored: Any) -> Any:
    if stored is None:
        return None
    if hasattr(field, "from_db_value"):
        return field.from_db_value(stored, None, connection)
    value = field.to_python(stored)
    if isinstance(value, dt.datetime) and not value.tzinfo:  # SQLite's
        return value.replace(tzinfo=dt.UTC)
    return value
