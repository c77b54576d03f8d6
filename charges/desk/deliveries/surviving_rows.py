"""What must be stored afresh when a delivery is withdrawn, for the book to be as if it had never come."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from charges.engine.inputs import PORTFOLIO, Reference
from charges.feeds.book import Book
from charges.feeds.checking import Checked, check
from charges.feeds.checks.reference import periods_of
from charges.feeds.definitions import CONTROLS, FEEDS, REFERENCE, RELATIONSHIPS, Feed
from charges.feeds.models import Delivery
from charges.feeds.parts import Part, parts_of
from charges.feeds.selection.snapshots import as_frame, named_by
from charges.feeds.sources import Hints, Source
from charges.feeds.store.book import reference_before, reference_of
from charges.feeds.store.layouts import as_first_read
from charges.feeds.store.originals import source_of_frame
from margin_admin.errors import Refusal

_MOVED_TO = "moved_to"


def survivors(delivery: Delivery, parts: list[Part], book: Book) -> dict[str, pl.DataFrame]:
    """The rows to store afresh, by feed. `book` still has the delivery in it."""
    return _former_reference(delivery, book.reference) | _sent_again(delivery, parts, book)


def as_sources(rows: dict[str, pl.DataFrame]) -> list[Source]:
    """Each feed's rows as a file to deliver."""
    sources = []
    for feed, frame in rows.items():
        source = source_of_frame(feed, frame.drop(_MOVED_TO, strict=False))
        if _MOVED_TO in frame.columns:
            edited = periods_of(frame.with_columns(start=_MOVED_TO))
            source = replace(source, hints=Hints(edited_periods=edited))
        sources.append(source)
    return sources


def _sent_again(delivery: Delivery, parts: list[Part], book: Book) -> dict[str, pl.DataFrame]:
    """Its rows that a later delivery sent again. That one stored only what differed, so they are only here."""
    kept: dict[Part, pl.DataFrame] = {}  # the keys that came again: of a snapshot, its accounts and participants
    # A control proves only the rows of its own delivery, so it cannot be stored afresh in another.
    for later in _later_parts(delivery, {part.feed for part in parts} - {CONTROLS.name}, book):
        feed = FEEDS[later.feed]
        for part in parts:
            if (part.feed, part.division) != (later.feed, later.division) or later.first > part.last:
                continue
            if not feed.amount:
                both = part.load().join(later.load(), on=feed.scope, how="semi").select(feed.scope)
            elif later.first == part.first:
                # What it names and has not replaced, it had the same, and so it was not stored.
                own = [piece for piece in book.sent_for(feed.name, part.division, part.first) if piece.part is part]
                both = as_frame(holder for piece in named_by(later, own, book.reference) for holder in piece.holders)
            else:
                continue
            kept[part] = pl.concat([kept.get(part, both.clear()), both]).unique()
    rows: dict[str, list[pl.DataFrame]] = {}
    for part, frame in kept.items():
        feed = FEEDS[part.feed]
        if feed.amount:
            frame = part.load().join(frame, on=PORTFOLIO, how="semi", maintain_order="left")
        else:
            frame = book.between(feed.name, part.first, part.last).join(frame, on=feed.scope, how="semi")
        if frame.height:
            rows.setdefault(feed.name, []).append(frame)
    return {name: pl.concat(frames) for name, frames in rows.items()}


def _later_parts(delivery: Delivery, feeds: set[str], book: Book) -> Iterator[Part]:
    """The parts of later deliveries as they came, before what was already stored was taken out."""
    later = Delivery.objects.filter(status=Delivery.Status.STORED, sequence__gt=delivery.sequence)
    for each in later.only("files", "contents", "layouts"):
        if checked := read_again(each, feeds, book):
            dated = {name: rows for name, rows in checked.dated.items() if name in feeds}
            yield from parts_of(dated, book.reference.accounts)


def read_again(delivery: Delivery, feeds: set[str], book: Book) -> Checked | None:
    """Reads a delivery's files of these feeds as it first did. None if it has none, or today's checks refuse them."""
    names = {file for file, feed, _ in delivery.contents if feed in feeds}
    if not names:
        return None
    if any(feed == CONTROLS.name for _, feed, _ in delivery.contents):  # a sheet of them may count any file
        names = {file for file, feed, _ in delivery.contents if feed in FEEDS and FEEDS[feed] not in REFERENCE}
    files = [file for file in delivery.files if any(name.startswith(file["name"]) for name in names)]
    sources, answers = as_first_read(delivery, files)
    try:
        return check(sources, book.reference, remembered=answers)
    except Refusal:
        return None


def _former_reference(delivery: Delivery, now: Reference) -> dict[str, pl.DataFrame]:
    """The former values of what it edited, unless edited since. What it added stays: records may name it."""
    references = (reference_before(delivery), reference_of(delivery.reference), now)
    restored = {}
    for feed in REFERENCE:
        frames = [getattr(reference, feed.name) for reference in references]
        rows = _former_periods(*frames) if feed is RELATIONSHIPS else _former_values(feed, *frames)
        if feed is RELATIONSHIPS and any(file["hints"].get("edited_periods") for file in delivery.files):
            rows = _with_where_it_moved(rows, *frames[:2])
        if rows.height:
            restored[feed.name] = rows
    return restored


def _former_values(feed: Feed, before: pl.DataFrame, then: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    key = feed.key[0]
    edited = before.join(then, on=feed.names, how="anti", nulls_equal=True)

    def by_key(frame: pl.DataFrame) -> dict[str, dict[str, Any]]:
        return {row[key]: row for row in frame.join(edited, on=key, how="semi").iter_rows(named=True)}

    delivered = by_key(then)
    current = by_key(now)
    rows = []
    for code, former in by_key(before).items():
        untouched = [column for column in feed.names if current[code][column] == delivered[code][column]]
        restored = current[code] | {column: former[column] for column in untouched}
        if restored != current[code]:
            rows.append(restored)
    return pl.DataFrame(rows, feed.empty.schema)


def _with_where_it_moved(former: pl.DataFrame, before: pl.DataFrame, then: pl.DataFrame) -> pl.DataFrame:
    """The former periods, each with the start of the one that an edit made of it, which goes when they come back."""
    made = then.join(before, on=RELATIONSHIPS.key, how="anti", nulls_equal=True)
    if made.is_empty():
        return former
    return former.join(made.select(*PORTFOLIO, pl.col("start").alias(_MOVED_TO)), on=PORTFOLIO)


def _former_periods(before: pl.DataFrame, then: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    replaced = before.join(then, on=RELATIONSHIPS.names, how="anti", nulls_equal=True)
    edited_since = pl.concat([then, now]).unique(keep="none")
    return replaced.join(edited_since, on=PORTFOLIO, how="anti")
