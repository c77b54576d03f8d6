"""Picking from parts' rows, which are in time order: by time, by name, and the ones that stand after corrections."""

import datetime as dt
from bisect import bisect_left, bisect_right
from functools import lru_cache
from itertools import pairwise

import numpy as np
import polars as pl

from charges.engine.arrays import ByContent, distinct, is_among, kept, stacked
from charges.engine.cents import Flags
from charges.feeds.definitions import FEEDS, OBLIGATIONS, Feed
from charges.feeds.parts import Part
from margin_admin.clock import AsOf


def corrected(feed: Feed, pieces: list[tuple[Part, pl.DataFrame]]) -> pl.DataFrame:
    """Returns the pieces as one frame in time order. Where two have the same rows, the later delivery's stand."""
    pieces = [(part, rows) for part, rows in pieces if rows.height]
    if not pieces:
        return feed.empty
    if len(pieces) == 1:
        return pieces[0][1]
    pieces.sort(key=lambda piece: piece[0].first)
    are_apart = all(earlier.last < later.first for (earlier, _), (later, _) in pairwise(pieces))
    if are_apart:
        return pl.concat([feed.empty, *(rows for _, rows in pieces)])
    numbered = pl.concat([rows.with_columns(_part=pl.lit(part.id, pl.Int64)) for part, rows in pieces])
    stands = pl.col("_part") == pl.col("_part").max().over(feed.scope)
    if feed is OBLIGATIONS:
        is_whole = pl.col("_part").is_in([part.id for part, _ in pieces if part.replaces_whole])
        stands &= pl.col("_part") >= (pl.col("_part") * is_whole).max().over("date")
    return numbered.filter(stands).drop("_part").sort(feed.dated_by or feed.scope, maintain_order=True)


@lru_cache(maxsize=16)  # or each run would join years of daily parts again
def joined(parts: tuple[Part, ...]) -> pl.DataFrame:
    """Returns all these parts' rows as one history, with corrections applied."""
    return corrected(FEEDS[parts[0].feed], [(part, part.load()) for part in parts]).rechunk()


def rows_with_names(names: pl.Series, column: str, part: Part, first: AsOf, last: AsOf) -> pl.DataFrame:
    """Returns the part's rows of those times that have one of the names in that column."""
    if part.first != part.last:
        return within(FEEDS[part.feed], _history_of(ByContent(names), column, part).clone(), first, last)
    rows = part.load()
    return kept(rows, is_among(rows[column], names))


@lru_cache(maxsize=8)  # or each day's run would filter the whole history for its own window
def _history_of(names: ByContent[pl.Series], column: str, part: Part) -> pl.DataFrame:
    rows = part.load()
    return kept(rows, is_among(rows[column], names.rows))


def within(feed: Feed, rows: pl.DataFrame, first: AsOf, last: AsOf) -> pl.DataFrame:
    """Returns the rows from `first` to `last`, both included."""
    if not feed.dated_by:
        return rows
    times = rows[feed.dated_by]
    start = bisect_left(times, first.stamp if feed.is_timed else first.day)
    stop = bisect_right(times, last_known(feed, last))
    return rows.slice(start, max(stop - start, 0))


def just_before(as_of: AsOf) -> AsOf:
    """Returns the last instant before this one."""
    return AsOf.of(as_of.stamp - dt.timedelta(microseconds=1))


def last_known(feed: Feed, as_of: AsOf) -> dt.date:
    """Returns the last value of the feed's time column that is known by then. A day's row is known at its close."""
    if feed.is_timed:
        return as_of.stamp
    return as_of.day if as_of.is_close else as_of.day - dt.timedelta(days=1)


def newest(rows: pl.DataFrame, dated_by: str, subject: str, wanted: pl.Series) -> pl.DataFrame:
    """Returns each wanted subject's latest rows. Earlier times are searched only for those that the last one lacks."""
    if rows.is_empty():
        return rows
    times = rows[dated_by]
    start = bisect_left(times, times[-1])
    last = rows.slice(start)
    last = kept(last, is_among(last[subject], wanted))
    if start == 0:
        return last
    rest = kept(wanted, ~is_among(wanted, last[subject]))
    if rest.is_empty():
        return last
    earlier = kept(rows[:start], is_among(rows[subject][:start], rest))
    return stacked(kept(earlier, is_highest(earlier[subject], earlier[dated_by].to_numpy())), last)


def is_highest(subjects: pl.Series, *measures: np.ndarray) -> Flags:
    """Flags each row that is its subject's highest by the first measure, with ties settled by the next."""
    names, subject = distinct(subjects)
    stands = np.ones(len(subjects), dtype=bool)
    for measure in measures:
        values = measure.astype(np.int64)
        highest = np.full(len(names), np.iinfo(np.int64).min)
        np.maximum.at(highest, subject[stands], values[stands])
        stands &= values == highest[subject]
    return stands
