"""Writes the events of a transaction as its last step, by comparing each record that it touched with how it was."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import polars as pl
from django.db import connection
from django.db.models import Model
from django.dispatch import Signal

from margin_admin.changes.models import STAFF_ALONE, Change
from margin_admin.changes.resources import RESOURCES, UPDATED, Resource, as_state
from margin_admin.clock import now
from margin_admin.governance.database import lock
from margin_admin.storage import bulk
from margin_admin.storage.watched import WATCHERS, Watched

written = Signal()  # sent inside a transaction that has just written events

_KEYS_A_QUERY = 10_000
_COLUMNS = ("type", "key", "audience", "state")


def follow(resource: Resource) -> None:
    """Gives a resource its events from now on. An app's `registry` calls it."""
    RESOURCES[resource.name] = resource
    own = [resource.model] if resource.model else []
    for model in {*own, *resource.depends_on, *resource.grows_with}:
        if not issubclass(model, Watched):
            raise TypeError(f"{model.__name__} must be Watched, or its changes would be missed.")
        WATCHERS[model].append(_Watcher(resource, model))


def note(name: str, keys: Iterable[int]) -> None:
    """Says, under the lock, that these records are about to change in a way that no watched model will show."""
    if touched := lock.last_step(_Touched):
        touched.keep_states(RESOURCES[name], keys)


def note_new(name: str, keys: Iterable[int]) -> None:
    """Says, under the lock, that these records have been added, as by `bulk.insert_frame`, which is not watched."""
    if touched := lock.last_step(_Touched):
        for key in keys:
            touched.before[name].setdefault(key, None)


def announce(event_type: str, keys: Collection[int]) -> None:
    """Gives these records an event though no write changed them, as when the clock has. Hold the lock."""
    name, _, verb = event_type.partition(".")
    note(name, keys)
    if touched := lock.last_step(_Touched):
        touched.announced.update(dict.fromkeys(((name, key) for key in keys), verb))


def _under_the_lock() -> AbstractContextManager[None]:
    return nullcontext() if lock.is_held_here() else lock.held()


@dataclass(frozen=True)
class _Watcher:
    resource: Resource
    model: type[Model]

    @contextmanager
    def adding(self, records: Sequence[Model]) -> Iterator[None]:
        is_own = self.model is self.resource.model
        keys_behind = self.resource.grows_with.get(self.model)
        if not records or not (is_own or keys_behind):
            yield
            return
        with _under_the_lock():
            if keys_behind:
                note(self.resource.name, keys_behind(records))
            yield
            if is_own:
                note_new(self.resource.name, (record.pk for record in records))

    @contextmanager
    def changing(self, keys: Iterable[Any], fields: Collection[str] | None) -> Iterator[None]:
        is_own = self.model is self.resource.model and (fields is None or set(fields) - set(self.resource.ignored))
        keys_behind = self.resource.depends_on.get(self.model) if self._are_read(fields) else None
        if not (is_own or keys_behind):
            yield
            return
        with _under_the_lock():
            for batch in _batches(keys):
                if is_own:
                    note(self.resource.name, batch)
                if keys_behind:
                    note(self.resource.name, keys_behind(batch))
            yield

    def _are_read(self, fields: Collection[str] | None) -> bool:
        read = self.resource.reads.get(self.model)
        return fields is None or read is None or not set(fields).isdisjoint(read)


class _Touched:
    """The records that one transaction has touched. What a savepoint rolled back is as it was, and so has no event."""

    def __init__(self) -> None:
        self.before = defaultdict[str, dict[int, str | None]](dict)  # None for a record that was not there
        self.announced: dict[tuple[str, int], str] = {}

    def keep_states(self, resource: Resource, keys: Iterable[int]) -> None:
        before = self.before[resource.name]
        for batch in _batches(key for key in keys if key not in before):
            before.update(dict.fromkeys(batch) | resource.states(batch))

    def __call__(self) -> None:
        at = now()
        count = 0
        for name, resource in RESOURCES.items():
            for batch in _batches(sorted(self.before[name])):
                count += self._write(resource, batch, at)
        if count:
            written.send(Change)

    def _write(self, resource: Resource, keys: list[int], at: dt.datetime) -> int:
        """Stores these records' events, and returns how many."""
        new = [key for key in keys if self.before[resource.name][key] is None]
        plain = resource.plainly_new(new) if new else []
        others = sorted(set(keys).difference(plain))
        rows = list(self._events(resource, others)) if others else []
        if rows:
            frame = pl.DataFrame(rows, _COLUMNS, orient="row")
            stored_at = str(connection.ops.adapt_datetimefield_value(at))
            bulk.insert_frame(Change, frame.with_columns(at=pl.lit(stored_at)))
        if plain:
            bulk.insert_selected(Change, [*_COLUMNS, "at"], resource.first_events(plain, at))
        return len(rows) + len(plain)

    def _events(self, resource: Resource, keys: list[int]) -> Iterator[tuple[str, int, str, str]]:
        before = self.before[resource.name]
        states = resource.states(keys)
        changed = [
            key
            for key in keys
            if key in states and (states[key] != before[key] or (resource.name, key) in self.announced)
        ]
        audiences = resource.audiences(changed) if changed else {}
        for key in changed:
            was = before[key]
            verbs = list(resource.happened(as_state(was) if was else None, as_state(states[key])))
            if (announced := self.announced.get((resource.name, key))) and announced not in verbs:
                verbs.append(announced)
            for verb in verbs or [UPDATED]:
                yield f"{resource.name}.{verb}", key, audiences.get(key, STAFF_ALONE), states[key]


def _batches(keys: Iterable[Any]) -> list[list[Any]]:
    listed = list(keys)
    return [listed[start : start + _KEYS_A_QUERY] for start in range(0, len(listed), _KEYS_A_QUERY)]
