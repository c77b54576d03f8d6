"""What every section of a pack is given, and what it tells the index."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from django.contrib import admin
from django.db.models import Model, QuerySet

from charges.packs.output.archive import Archive
from margin_admin.clock import in_new_york
from margin_admin.governance.models import AuditHead
from margin_admin.pages.blocks import Block, bare
from margin_admin.pages.lists.columns import Listed
from margin_admin.pages.records import RecordAdmin
from margin_admin.tables.write import Sheet

M = TypeVar("M", bound=Model)
_AT_ONCE = 500


@dataclass(frozen=True)
class Scope:
    """The pack's New York days, and the moment at which it was begun."""

    first: dt.date
    last: dt.date
    head: AuditHead
    begun_at: dt.datetime

    @property
    def days(self) -> tuple[dt.date, dt.date]:
        return self.first, self.last

    @property
    def since(self) -> dt.datetime:
        return in_new_york(self.first, dt.time.min)

    @property
    def until(self) -> dt.datetime:
        return in_new_york(self.last, dt.time.max)

    @property
    def times(self) -> tuple[dt.datetime, dt.datetime]:
        return self.since, self.until

    @property
    def has_ended(self) -> bool:
        return self.until < self.begun_at


@dataclass(frozen=True)
class File:
    path: str
    holds: str
    chosen: str
    rows: int | None = None


@dataclass(frozen=True)
class Count:
    """A line of the summary."""

    subject: str
    count: int
    remark: str
    needs_explaining: bool


@dataclass
class Section:
    title: str
    counts: list[Count] = field(default_factory=list)
    files: list[File] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)  # these follow its files in the index

    def count(self, subject: str, count: int, remark: str = "", *, is_doubtful: bool = False) -> None:
        """Adds a line to the summary. One that `is_doubtful` is marked, unless its count is 0."""
        self.counts.append(Count(subject, count, remark if count else "", is_doubtful and count > 0))

    def add_csv(self, archive: Archive, path: str, sheet: Sheet, *, holds: str, chosen: str) -> int:
        """Writes a table, lists it in the index, and returns its number of rows."""
        rows = archive.add_csv(path, sheet)
        self.files.append(File(path, holds, chosen, rows))
        return rows


def in_batches(records: QuerySet[M]) -> Iterator[M]:
    """Yields records in order of their keys. Unlike `iterator`, it holds few on PostgreSQL, and no cursor open."""
    ordered = records.order_by("pk")
    batch = list(ordered[:_AT_ONCE])
    while batch:
        yield from batch
        batch = list(ordered.filter(pk__gt=batch[-1].pk)[:_AT_ONCE])


def admin_of(model: type[Model]) -> RecordAdmin:
    """Returns the staff's pages for a model."""
    own = admin.site.get_model_admin(model)
    assert isinstance(own, RecordAdmin)
    return own


def exported(model: type[Model], records: Iterable[Any], more: Sequence[Listed] = ()) -> Sheet:
    """Returns records as the model's own list exports them, and then with `more` columns."""
    own = admin_of(model)
    columns = [column for column in (*own.columns, *own.export_columns, *more) if column.label != "Action"]
    rows = ([bare(column.of(record)) for column in columns] for record in records)
    return Sheet(own.crumb.value, [column.label for column in columns], rows)
