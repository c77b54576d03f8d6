"""The book in the store: its parts and reference data, now or as they once stood."""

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
from charges.feeds.selection.index import PartIndex
from charges.feeds.selection.rows import joined
from margin_admin.clock import AsOf
from margin_admin.storage import files, scratch

_guard = threading.Lock()


@dataclass
class _Known:
    """The parts that this process has read. They never change and are only added to, so each is read once."""

    index: PartIndex = field(default_factory=PartIndex)
    by_id: dict[int, Part] = field(default_factory=dict)
    last: tuple[int, int, str] = (0, 0, "")  # its id, its delivery and its file


_known = _Known()


def latest_delivery() -> tuple[int, dict[str, str]]:
    """Returns the last stored delivery's sequence number, and the files of the reference data that it left."""
    stored = Delivery.objects.filter(sequence__isnull=False).order_by("-sequence")
    found = stored.values_list("sequence", "reference").first()
    return (found[0] or 0, found[1]) if found else (0, {})


def reference_of(digests: dict[str, str]) -> Reference:
    """Returns the reference data in these stored files, one for each feed."""
    return _reference(tuple(digests.get(feed.name) for feed in REFERENCE))


def reference_before(delivery: Delivery) -> Reference:
    """Returns the reference data as it stood just before that delivery was stored."""
    previous = Delivery.objects.filter(sequence__lt=delivery.sequence).order_by("-sequence").first()
    return reference_of(previous.reference if previous else {})


@lru_cache(maxsize=4)  # or each run would index every security and account again
def _reference(digests: tuple[str | None, ...]) -> Reference:
    frames = [
        files.get_frame(digest) if digest else feed.empty for feed, digest in zip(REFERENCE, digests, strict=True)
    ]
    return Reference(*frames)


def withdrawn_parts() -> list[int]:
    """Returns the ids of the parts of every withdrawn delivery."""
    withdrawn = list(Delivery.objects.filter(status=Delivery.Status.WITHDRAWN).values_list("pk", flat=True))
    if not withdrawn:
        return []
    return list(StoredPart.objects.filter(delivery__in=withdrawn).values_list("pk", flat=True))


_OF_A_PART = ("digest", "offset", "feed", "division", "first", "last", "rows", "roster", "replaces_whole")
_FIELDS = ("pk", "delivery", *_OF_A_PART)


def _up_to_date() -> _Known:
    global _known
    with _guard:
        shared = _known
    if layer := scratch.current():  # a rehearsal's parts are rolled back, so no other reader may learn of them
        own = _with_new_parts(layer.caches.get(__name__, shared), shared)
        layer.caches[__name__] = own
        return own
    known = _with_new_parts(shared)
    with _guard:  # never held while the database is asked, which may not answer
        _known = known
    return known


def _with_new_parts(*candidates: _Known) -> _Known:
    """Adds what has been stored since to the first of these whose last part has not been rolled back."""
    for known in (*candidates, _Known()):
        rows = list(StoredPart.objects.filter(pk__gte=known.last[0]).values_list(*_FIELDS))
        if not known.by_id:
            break
        if rows and rows[0][:3] == known.last:
            rows = rows[1:]
            break
    if not rows:
        return known
    new = {key: _part(key, *rest) for key, _, *rest in rows}
    return _Known(known.index.plus(new.values()), known.by_id | new, rows[-1][:3])


def forget() -> None:
    """Drops what this process remembers of the store, so that it is read afresh."""
    global _known
    with _guard:
        _known = _Known()
    joined.cache_clear()
    _reference.cache_clear()
    files.clear_caches()


def _part(
    key: int,
    digest: str,
    offset: int | None,
    feed: str,
    division: str,
    first: AsOf,
    last: AsOf,
    rows: int,
    roster: str,
    replaces_whole: bool,
) -> Part:
    return Part(feed, division, first, last, rows, roster, partial(_load, digest, offset, rows), key, replaces_whole)


def _load(digest: str, offset: int | None, rows: int) -> pl.DataFrame:
    frame = files.get_frame(digest)
    return frame if offset is None else frame.slice(offset, rows)


def as_part(row: StoredPart) -> Part:
    """Returns a stored part as a book's, which opens its file only when it is loaded."""
    return _part(row.pk, *(getattr(row, name) for name in _OF_A_PART))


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
    book = StoredBook.from_index(reference_of(reference_files), known.index, lambda part: part.id not in left_out)
    book.reference_files = reference_files
    book.withdrawn = withdrawn
    return book


def book_of(reference: dict[str, str], ids: Collection[int], but: Collection[int] = ()) -> Book:
    """Returns the book as it once stood: the parts `ids` less those in `but`, even if they were withdrawn since."""
    left_out = set(but)
    known = _up_to_date()
    reference_data = reference_of(reference)
    if isinstance(ids, range):
        return Book.from_index(reference_data, known.index, lambda part: part.id in ids and part.id not in left_out)
    return Book(reference_data, [known.by_id[key] for key in set(ids) - left_out if key in known.by_id])
