"""The book in the store."""

import threading
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache, partial

import polars as pl

from charges.engine.inputs import Reference
from charges.feeds.book import Book
from charges.feeds.definitions import REFERENCE
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.parts import Part
from charges.feeds.selection.index import Shelves
from charges.feeds.selection.rows import joined
from margin_admin.clock import AsOf
from margin_admin.storage import files

_guard = threading.Lock()


@dataclass
class _Known:
    """Parts never change and are only added to, so each is read from the database once."""

    shelves: Shelves = field(default_factory=Shelves)
    by_id: dict[int, Part] = field(default_factory=dict)
    last: tuple[int, int, str] = (0, 0, "")  # its id, its delivery and its file


_known = _Known()


def latest_delivery() -> tuple[int, dict[str, str]]:
    """Its place in the order of deliveries, and the files of the reference data that it left."""
    found = (
        Delivery.objects.filter(sequence__isnull=False)
        .order_by("-sequence")
        .values_list("sequence", "reference")
        .first()
    )
    return (found[0] or 0, found[1]) if found else (0, {})


def reference_of(digests: dict[str, str]) -> Reference:
    return _reference(tuple(digests.get(feed.name) for feed in REFERENCE))


def reference_before(delivery: Delivery) -> Reference:
    """As it stood just before that delivery was stored."""
    previous = Delivery.objects.filter(sequence__lt=delivery.sequence).order_by("-sequence").first()
    return reference_of(previous.reference if previous else {})


@lru_cache(maxsize=4)
def _reference(digests: tuple[str | None, ...]) -> Reference:
    """One object for the same files, so that what it has indexed is kept."""
    frames = [
        files.get_frame(digest) if digest else feed.empty for feed, digest in zip(REFERENCE, digests, strict=True)
    ]
    return Reference(*frames)


def withdrawn_parts() -> list[int]:
    withdrawn = list(Delivery.objects.filter(status=Delivery.Status.WITHDRAWN).values_list("pk", flat=True))
    if not withdrawn:
        return []
    return list(StoredPart.objects.filter(delivery__in=withdrawn).values_list("pk", flat=True))


_FIELDS = ("pk", "delivery", "digest", "offset", "feed", "division", "first", "last", "rows", "roster")


def _up_to_date() -> _Known:
    global _known
    with _guard:
        known = _known
    rows = list(StoredPart.objects.filter(pk__gte=known.last[0]).values_list(*_FIELDS))
    if known.by_id and rows and rows[0][:3] == known.last:
        rows = rows[1:]
    elif known.by_id:  # a transaction rolled back
        known = _Known()
        rows = list(StoredPart.objects.values_list(*_FIELDS))
    if rows:
        new = {key: _part(key, *rest) for key, _, *rest in rows}
        known = _Known(known.shelves.plus(new.values()), known.by_id | new, rows[-1][:3])
    with _guard:  # never held while the database is asked, which may not answer
        _known = known
    return known


def forget() -> None:
    global _known
    with _guard:
        _known = _Known()
    joined.cache_clear()
    _reference.cache_clear()
    files.forget()


def _part(
    key: int, digest: str, offset: int | None, feed: str, division: str, first: AsOf, last: AsOf, rows: int, roster: str
) -> Part:
    return Part(feed, division, first, last, rows, roster, partial(_load, digest, offset, rows), key)


def _load(digest: str, offset: int | None, rows: int) -> pl.DataFrame:
    frame = files.get_frame(digest)
    return frame if offset is None else frame.slice(offset, rows)


def as_part(row: StoredPart) -> Part:
    return _part(row.pk, *(getattr(row, name) for name in _FIELDS[2:]))


class StoredBook(Book):
    """The book as the store holds it, with what shows later whether the store has changed."""

    reference_files: dict[str, str]  # a digest for each feed of reference data
    withdrawn: list[int]  # the parts that no longer count


def current_book() -> StoredBook:
    """Returns the book as it stands now, without the parts that have been withdrawn."""
    withdrawn = withdrawn_parts()
    known = _up_to_date()  # first, so that the reference data is never older than the rows that name it
    _, reference_files = latest_delivery()
    left_out = set(withdrawn)
    book = StoredBook.on_shelves(reference_of(reference_files), known.shelves, lambda part: part.id not in left_out)
    book.reference_files = reference_files
    book.withdrawn = withdrawn
    return book


def book_of(reference: dict[str, str], ids: Collection[int], but: Collection[int] = ()) -> Book:
    """As it once stood, so with parts that have since been withdrawn."""
    left_out = set(but)
    known = _up_to_date()
    if isinstance(ids, range):
        return Book.on_shelves(
            reference_of(reference), known.shelves, lambda part: part.id in ids and part.id not in left_out
        )
    return Book(reference_of(reference), [known.by_id[key] for key in set(ids) - left_out if key in known.by_id])
