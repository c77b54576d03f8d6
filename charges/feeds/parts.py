"""The pieces in which dated feeds are kept, cut so that a run opens only those that it needs."""

import datetime as dt
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from charges.engine.arrays import distinct, is_among, kept
from charges.feeds.definitions import FEEDS, Feed
from charges.feeds.feed import EVER
from margin_admin.clock import CLOSE, AsOf

SUBJECTS = {feed.name: feed.subject for feed in FEEDS.values() if feed.subject}


@dataclass(frozen=True, eq=False)
class Part:
    """A division's snapshot, the prices of one time of day, or one delivery's rows of any other feed; in time order."""

    feed: str
    division: str  # of a snapshot
    first: AsOf
    last: AsOf
    rows: int
    roster: str  # equal for parts with the same subjects
    load: Callable[[], pl.DataFrame]
    id: int = 0  # of two parts that differ, the higher corrects the lower

    @property
    def securities(self) -> pl.Series:
        return _securities_in(self)


@lru_cache(maxsize=16)
def _securities_in(part: Part) -> pl.Series:
    """A snapshot's are asked for by its cycle, by each check after it, and by the cycle that learns its loss."""
    return distinct(part.load()["security"])[0]


def parts_of(dated: dict[str, pl.DataFrame], accounts: pl.DataFrame) -> list[Part]:
    rosters = _Rosters()
    return [
        _part(FEEDS[name], division, piece, rosters)
        for name, rows in dated.items()
        for division, piece in _cut(FEEDS[name], rows, accounts)
    ]


def _cut(feed: Feed, rows: pl.DataFrame, accounts: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    if feed.amount:
        for (division,), own in accounts.group_by("division", maintain_order=True):
            for snapshot in _by_time(kept(rows, is_among(rows["account"], own["account"]))):
                yield str(division), snapshot
        return
    if feed.closes_read_by:
        at_close = pl.col("as_of").dt.time() == CLOSE
        yield from (("", piece) for piece in _by_time(rows.filter(~at_close)))
        rows = rows.filter(at_close)
    if feed.dated_by and not rows[feed.dated_by].is_sorted():
        rows = rows.sort(feed.dated_by, maintain_order=True)
    if rows.height:
        yield "", rows


def _by_time(rows: pl.DataFrame) -> list[pl.DataFrame]:
    if rows.is_empty():
        return []
    return [rows] if rows["as_of"].min() == rows["as_of"].max() else rows.partition_by("as_of")


class _Rosters:
    """One time's rows nearly always have the subjects of the time before, in the same order."""

    def __init__(self) -> None:
        self._subjects = pl.Series(dtype=pl.String)
        self._roster = ""

    def of(self, subjects: pl.Series) -> str:
        if not subjects.equals(self._subjects):
            self._subjects = subjects
            self._roster = hashlib.sha256("\n".join(subjects.unique().sort()).encode()).hexdigest()[:16]
        return self._roster


def _part(feed: Feed, division: str, rows: pl.DataFrame, rosters: _Rosters) -> Part:
    roster = rosters.of(rows[feed.subject]) if feed.subject else ""
    return Part(feed.name, division, *span_of(feed, rows), rows.height, roster, lambda: rows)


def span_of(feed: Feed, rows: pl.DataFrame) -> tuple[AsOf, AsOf]:
    """Rows with no date hold from the start."""
    if not feed.dated_by:
        return EVER, EVER
    times = rows[feed.dated_by]
    return as_of(times.min()), as_of(times.max())  # type: ignore[arg-type]


def as_of(value: dt.date) -> AsOf:
    return AsOf.of(value) if isinstance(value, dt.datetime) else AsOf(value)
