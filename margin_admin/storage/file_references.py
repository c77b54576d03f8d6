"""Which stored files each record names. Every model says so in `stored_files`, and `verify` reads them all.

Each entry is a path from a field to a file's digest, with `*` for every item of a list or every value of a mapping:
"digest", "tables.*", "files.*.digest".
"""

from collections.abc import Container, Iterable, Iterator
from typing import Any

from django.apps import apps
from django.core import checks
from django.db import connection, models

_PACKAGES = ("margin_admin", "members", "parameters", "charges")


def _our_models() -> list[type[models.Model]]:
    return [model for model in apps.get_models() if model.__module__.partition(".")[0] in _PACKAGES]


def named_by_records(but: Container[type[models.Model]] = (), newest: int | None = None) -> dict[str, str]:
    """Returns each stored file's digest, with a record that names it; or those of each model's `newest` records.

    The store may be an older release's, as when it is backed up.
    """
    owners: dict[str, str] = {}
    tables = connection.introspection.table_names()
    for model in apps.get_models():
        if model in but or not getattr(model, "stored_files", ()) or model._meta.db_table not in tables:
            continue
        with connection.cursor() as cursor:
            columns = {
                each.name for each in connection.introspection.get_table_description(cursor, model._meta.db_table)
            }
        paths = [path for path in model.stored_files if path.partition(".")[0] in columns]  # type: ignore[attr-defined]
        owners |= _named(model._default_manager.order_by("-pk")[:newest], paths)
    return owners


def named_by(records: models.QuerySet[Any]) -> dict[str, str]:
    """Returns the digest of each file that these records name, with one record that names it."""
    return _named(records if records.query.is_sliced else records.order_by(), records.model.stored_files)


def _named(records: models.QuerySet[Any], paths: Iterable[str]) -> dict[str, str]:
    owners: dict[str, str] = {}
    for path in paths:
        field, *steps = path.split(".")
        for key, value in records.values_list("pk", field).iterator():
            owners |= dict.fromkeys(_digests(value, steps), f"{records.model._meta.verbose_name} {key}")
    return owners


def _digests(value: Any, steps: list[str]) -> Iterator[str]:
    if not value:
        return
    if not steps:
        yield value
        return
    step, *rest = steps
    if step != "*":
        inner = [value[step]]
    elif isinstance(value, dict):
        inner = list(value.values())
    else:
        inner = value
    for each in inner:
        yield from _digests(each, rest)


def check_models(**_: Any) -> Iterator[checks.Error]:
    """A system check that each of our models has a sound `stored_files`."""
    for model in _our_models():
        paths = getattr(model, "stored_files", None)
        if not isinstance(paths, tuple):
            hint = 'Set stored_files = () if it names none, or list the fields that do: stored_files = ("digest",).'
            yield checks.Error("It does not say which stored files it names.", hint, model, "margin_admin.E001")
            continue
        fields = {field.name for field in model._meta.concrete_fields}
        for path in paths:
            if path.partition(".")[0] not in fields:
                yield checks.Error(f"stored_files has {path!r}, which is no field.", None, model, "margin_admin.E002")
