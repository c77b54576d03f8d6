"""Models whose writes are seen, whether they come by `save`, by a queryset or by `bulk`."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, Protocol, TypeVar

from django.db import models

M = TypeVar("M", bound=models.Model)


class Watcher(Protocol):
    """Each method's context is entered before the write, and left after it."""

    def adding(self, records: Sequence[models.Model]) -> AbstractContextManager[None]: ...

    def changing(self, keys: Iterable[Any], fields: Collection[str] | None) -> AbstractContextManager[None]: ...


# A migration's models are other classes, so nothing watches what it writes.
WATCHERS = defaultdict[type[models.Model], list[Watcher]](list)


@contextmanager
def adding(model: type[models.Model], records: Sequence[models.Model]) -> Iterator[None]:
    """Surrounds the storing of new records."""
    with ExitStack() as stack:
        for watcher in WATCHERS.get(model, ()):
            stack.enter_context(watcher.adding(records))
        yield


@contextmanager
def changing(model: type[models.Model], keys: Iterable[Any], fields: Collection[str] | None) -> Iterator[None]:
    """Surrounds a change to these fields of stored records. None is every field."""
    with ExitStack() as stack:
        for watcher in WATCHERS.get(model, ()):
            stack.enter_context(watcher.changing(keys, fields))
        yield


class WatchedQuerySet(models.QuerySet[M]):
    def update(self, **values: Any) -> int:
        with changing(self.model, self.order_by().values_list("pk", flat=True), values):
            return super().update(**values)

    def bulk_create(self, objs: Iterable[M], *arguments: Any, **options: Any) -> list[M]:
        records = list(objs)
        with adding(self.model, records):
            return super().bulk_create(records, *arguments, **options)


class Watched(models.Model):
    objects = WatchedQuerySet.as_manager()

    class Meta:
        abstract = True

    def save(self, **options: Any) -> None:
        model = type(self)
        with adding(model, [self]) if self._state.adding else changing(model, [self.pk], options.get("update_fields")):
            super().save(**options)
