"""The book: reference data and every delivered part, as it stood at any time."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from heapq import merge
from itertools import islice, takewhile
from typing import Self

import numpy as np
import polars as pl

from charges.engine.arrays import each_once, flags, is_among, kept, stacked
from charges.engine.deposits.collateral import CASH
from charges.engine.errata import all_corrected
from charges.engine.inputs import Inputs, Reference
from charges.engine.portfolio.splits import on_the_basis_of
from charges.feeds.definitions import FEEDS, POSITIONS, PRICES, Feed
from charges.feeds.feed import EVER, Reader
from charges.feeds.parts import Part
from charges.feeds.selection import rows as selection_rows
from charges.feeds.selection.closes import closes_of_a_day
from charges.feeds.selection.index import Line, Shelves
from charges.feeds.selection.run_inputs import inputs_of, rows_taken
from charges.feeds.selection.run_times import runs_called_for
from margin_admin.clock import AsOf
from parameters.calendars.business_days import Calendar
from parameters.schedules.timeline import InForce, Timeline

ALWAYS = AsOf(dt.date(2999, 1, 1))
_SOON = 8  # parts, within which `latest` has nearly always found every subject
_MANY_PARTS = 16
_MOST_ROWS_JOINED = 1_000_000


class Book:
    def __init__(self, reference: Reference, parts: Iterable[Part]) -> None:
        self.reference = reference
        self.opened: set[Part] = set()  # what a run must record to be computed again
        self._shelves = Shelves().plus(parts)
        self._counts: Callable[[Part], bool] = lambda part: True

    @classmethod
    def on_shelves(cls, reference: Reference, shelves: Shelves, counts: Callable[[Part], bool]) -> Self:
        """With only those of the shelves' parts that count."""
        book = cls(reference, [])
        book._shelves = shelves
        book._counts = counts
        return book

    def with_parts(self, new: list[Part], reference: Reference, in_place_of: Iterable[str] = ()) -> "Book":
        added = set(new)
        counts = self._counts
        shelves = self._shelves.without(in_place_of).plus(new)
        return Book.on_shelves(reference, shelves, lambda part: part in added or counts(part))

    @cached_property
    def parts(self) -> dict[str, list[Part]]:
        """By feed, oldest delivery first. This takes longer with each year, so the day's path does without it."""
        return defaultdict(list, {feed: self.delivered(feed) for feed in self._shelves.feeds})

    def delivered(self, feed: str, after: int = -1) -> list[Part]:
        return list(filter(self._counts, self._shelves.as_delivered(feed, after)))

    def overlapping(self, feed: str, first: AsOf, last: AsOf, *within: object) -> list[Part]:
        """`within` is a division, or a time of day."""
        return list(filter(self._counts, self._shelves.line(feed, *within).overlapping(first, last)))

    def newest_first(self, feed: str, as_of: AsOf, *within: object) -> Iterator[Part]:
        return filter(self._counts, self._shelves.line(feed, *within).newest_first(as_of))

    def has(self, feed: str, by: AsOf = ALWAYS) -> bool:
        return any(self.newest_first(feed, by))

    @property
    def last_id(self) -> int:
        newest = (next(filter(self._counts, reversed(self._shelves.as_delivered(feed))), None) for feed in FEEDS)
        return max((part.id for part in newest if part), default=0)

    def runs(self, division: str, timeline: Timeline | None = None) -> list[tuple[AsOf, str]]:
        """The cycles and checks that this book calls for, in order. The parameters say on which days it has checks."""
        return runs_called_for(self, division, timeline)

    def inputs(
        self,
        division: str,
        as_of: AsOf,
        kind: str,
        parameters: InForce,
        calendar: Calendar,
        errata: frozenset[str] | None = None,
    ) -> Inputs:
        """`errata` are those that had been corrected when a stored run was first computed."""
        errata = all_corrected() if errata is None else errata
        return inputs_of(self, Reader(division, as_of, kind, parameters, calendar, errata))

    def prices_of(self, collateral: pl.DataFrame, as_of: AsOf) -> pl.DataFrame:
        """Each security's latest."""
        if collateral.is_empty():
            return PRICES.empty
        names = each_once(collateral["security"])
        return self.latest("prices", as_of, kept(names, flags(names != CASH)))

    def restated(self, rows: pl.DataFrame, day: dt.date) -> pl.DataFrame:
        """Prices or positions, after every split up to that day."""
        return on_the_basis_of(day, rows, self.between("splits", EVER, AsOf(day)))

    def held(self, division: str, as_of: AsOf) -> pl.Series:
        part = self.snapshot_part("positions", division, as_of)
        if not part:
            return POSITIONS.empty["security"]
        self.opened.add(part)
        return part.securities

    def read(self, feed: Feed, reader: Reader, held: pl.Series | None = None) -> pl.DataFrame:
        """The rows of this feed that the run takes."""
        if not reader.is_among(feed.read_by) or not self.has(feed.name):
            return feed.empty
        rows = rows_taken(self, feed, reader, held)
        return feed.as_read(rows, self.reference) if feed.as_read else rows

    def wanted(self, feed: Feed, reader: Reader, held: pl.Series | None = None) -> pl.Series:
        """The subjects of which the run takes the latest rows."""
        assert feed.wanted
        if held is None:
            held = self.held(reader.division, reader.as_of)
        return feed.wanted(self.reference, reader.division, held)

    def accounts(self, division: str) -> pl.Series:
        return self.reference.accounts_at(division)

    def snapshot_part(self, feed: str, division: str, as_of: AsOf) -> Part | None:
        return next(self.newest_first(feed, as_of, division), None)

    def snapshot(self, feed: str, division: str, as_of: AsOf) -> pl.DataFrame:
        part = self.snapshot_part(feed, division, as_of)
        return self.open_part(part, EVER, as_of) if part else FEEDS[feed].empty

    def between(self, feed: str, first: AsOf, last: AsOf) -> pl.DataFrame:
        """The rows of those times, in time order, with corrections applied."""
        parts = self.overlapping(feed, first, last)
        is_a_long_history = first == EVER and len(parts) > _MANY_PARTS
        if is_a_long_history and sum(part.rows for part in parts) < _MOST_ROWS_JOINED:
            self.opened.update(parts)
            return selection_rows.within(FEEDS[feed], selection_rows.joined(tuple(parts)).clone(), first, last)
        return selection_rows.corrected(FEEDS[feed], [(part, self.open_part(part, first, last)) for part in parts])

    def latest(
        self, feed: str, as_of: AsOf, wanted: pl.Series, among: list[Part] | None = None, since: AsOf = EVER
    ) -> pl.DataFrame:
        """For each wanted subject, its rows of the latest time at or before `as_of`, in parts that reach `since`."""
        definition = FEEDS[feed]
        subject = definition.subject
        dated_by = definition.dated_by
        found = definition.empty
        found_in = np.zeros(0, dtype=np.int64)  # each row's part
        read_from: dict[str, AsOf] = {}  # by roster, the first time of the newest part that was read whole

        def unsettled(reach: AsOf) -> pl.Series:
            """The subjects for which a part that reaches that far could still have the latest row."""
            if found.is_empty():
                return wanted
            is_later = found[dated_by].to_numpy() > np.datetime64(selection_rows.last_known(definition, reach))
            settled = kept(found[subject], is_later)
            return kept(wanted, ~is_among(wanted, settled))

        if among is None:
            parts = self._to_search(feed, as_of, since, unsettled, read_from)
        else:
            parts = Line(among).newest_first(as_of)
        for part in parts:
            reach = min(part.last, as_of)
            if reach < read_from.get(part.roster, EVER):
                continue  # a later part has every one of its subjects
            wanted = unsettled(reach)
            if wanted.is_empty() or reach < since:
                break
            rows = selection_rows.newest(self.open_part(part, EVER, as_of), dated_by, subject, wanted)
            is_first = found.is_empty()
            found = stacked(found, rows)
            found_in = np.concatenate([found_in, np.full(rows.height, part.id)])
            if rows.height and not is_first:
                stands = selection_rows.is_highest(found[subject], found[dated_by].to_numpy(), found_in)
                found = kept(found, stands)
                found_in = found_in[stands]
            if part.last <= as_of:
                read_from.setdefault(part.roster, part.first)
        return found

    def _to_search(
        self, feed: str, as_of: AsOf, since: AsOf, unsettled: Callable[[AsOf], pl.Series], read_from: dict[str, AsOf]
    ) -> Iterator[Part]:
        """Newest first. After the first few, only parts that have a subject which is still wanted."""

        def place(part: Part) -> tuple[AsOf, int]:
            return min(part.last, as_of), part.id

        def is_unread(part: Part) -> bool:
            return place(part)[0] >= read_from.get(part.roster, EVER)

        newest = self.newest_first(feed, as_of)
        given = list(islice(newest, _SOON))
        yield from given
        following = next(newest, None)
        if not following:
            return
        wanted = unsettled(place(following)[0]).to_list()
        if not wanted:
            return
        lines = self._shelves.lines_with(feed, wanted, since)
        of_each = (takewhile(is_unread, line.newest_first(as_of)) for line in lines)
        for part in merge(*of_each, key=place, reverse=True):
            if part not in given and self._counts(part):
                yield part

    def closes_of(self, day: dt.date, reader: Reader) -> pl.DataFrame:
        return closes_of_a_day(self, day, reader)

    def open_part(self, part: Part, first: AsOf, last: AsOf) -> pl.DataFrame:
        self.opened.add(part)
        if first <= part.first and part.last <= last:
            return part.load()
        return selection_rows.within(FEEDS[part.feed], part.load(), first, last)
