"""The book: reference data and every delivered part, as it stood at any time."""

import datetime as dt
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields
from functools import cached_property, lru_cache
from heapq import merge
from itertools import islice, pairwise, takewhile

import numpy as np
import polars as pl

from charges.engine._columns import distinct, each_once, is_among, kept, stacked, taken
from charges.engine._errata import EVENING_BALANCE, SHARE_CLOSES, all_corrected
from charges.engine._splits import on_the_basis_of
from charges.engine.cents import Flags
from charges.engine.inputs import BY_TYPE, CHECK, CYCLE, SHARE_TYPES, Inputs, Reference
from charges.feeds._closes import as_closes, holds_closes, last_close_by
from charges.feeds._feed import EVER, Reader, Takes
from charges.feeds._shelves import Line, Shelves
from charges.feeds.definitions import DATED, FEEDS, POSITIONS, PRICES, Feed
from charges.feeds.parts import Part
from margin_admin.clock import CLOSE, NOON, AsOf
from members.terms import GSD, NSCC
from parameters.calendars import Calendar
from parameters.schedules.calls import Calls
from parameters.schedules.files import opening
from parameters.schedules.timeline import InForce, Timeline
from parameters.schedules.var import EquityVar, Var

ALWAYS = AsOf(dt.date(2999, 1, 1))
_SNAPSHOTS = [feed.name for feed in DATED if feed.takes is Takes.SNAPSHOT]
_SOON = 8  # parts, within which `latest` has nearly always found every subject
_MANY, _MOST_ROWS_JOINED = 16, 1_000_000


class Book:
    def __init__(self, reference: Reference, parts: Iterable[Part]) -> None:
        self.reference = reference
        self.opened: set[Part] = set()  # what a run must record to be computed again
        self._shelves = Shelves().plus(parts)
        self._counts: Callable[[Part], bool] = lambda part: True

    @classmethod
    def _on(cls, reference: Reference, shelves: Shelves, counts: Callable[[Part], bool]) -> "Book":
        """With only those of the shelves' parts that count."""
        book = cls(reference, [])
        book._shelves = shelves
        book._counts = counts
        return book

    def _with(self, new: list[Part], reference: Reference, in_place_of: Iterable[str] = ()) -> "Book":
        added, counts = set(new), self._counts
        shelves = self._shelves.without(in_place_of).plus(new)
        return Book._on(reference, shelves, lambda part: part in added or counts(part))

    @cached_property
    def parts(self) -> dict[str, list[Part]]:
        """By feed, oldest delivery first. This takes longer with each year, so the day's path does without it."""
        return defaultdict(list, {feed: self._delivered(feed) for feed in self._shelves.feeds})

    def _delivered(self, feed: str, after: int = -1) -> list[Part]:
        return list(filter(self._counts, self._shelves.as_delivered(feed, after)))

    def _overlapping(self, feed: str, first: AsOf, last: AsOf, *within: object) -> list[Part]:
        """`within` is a division, or a time of day."""
        return list(filter(self._counts, self._shelves.line(feed, *within).overlapping(first, last)))

    def _newest_first(self, feed: str, as_of: AsOf, *within: object) -> Iterator[Part]:
        return filter(self._counts, self._shelves.line(feed, *within).newest_first(as_of))

    def _has(self, feed: str, by: AsOf = ALWAYS) -> bool:
        return any(self._newest_first(feed, by))

    @property
    def _last_id(self) -> int:
        newest = (next(filter(self._counts, reversed(self._shelves.as_delivered(feed))), None) for feed in FEEDS)
        return max((part.id for part in newest if part), default=0)

    def _cycle_times(self, division: str, after: int = -1) -> dict[AsOf, int]:
        """Those that parts after that id call for, each with the first such part's id."""
        found: dict[AsOf, int] = {}
        for feed in _SNAPSHOTS:
            for part in self._delivered(feed, after):
                time = part.first
                if part.division == division and (time.is_close or (division == GSD and time.time == NOON)):
                    found[time] = min(part.id, found.get(time, part.id))
        return found

    def runs(self, division: str, timeline: Timeline | None = None) -> list[tuple[AsOf, str]]:
        """The cycles and checks that this book calls for, in order. The parameters say on which days it has checks."""
        taken = {part.first for feed in _SNAPSHOTS for part in self.parts[feed] if part.division == division}
        cycles = set(self._cycle_times(division))
        if not cycles:
            return []
        first_cycle = min(cycles)
        times = (taken | {part.first for part in self.parts["prices"]}) - cycles
        times = {time for time in times if not time.is_close and time > first_cycle}
        timeline = timeline or opening()
        checked_days = {day for day in {time.day for time in times} if timeline.has_checks(division, day)}
        times = {time for time in times if time.day in checked_days}
        if division == NSCC:
            times &= taken | self._times_with_prices_for_nscc(times)
        checks = [(time, CHECK) for time in times]
        return sorted([(time, CYCLE) for time in cycles] + checks)

    def _times_with_prices_for_nscc(self, times: set[AsOf]) -> set[AsOf]:
        cleared = self.reference.securities.filter(pl.col("type").is_in(SHARE_TYPES + BY_TYPE))["security"].implode()
        parts = [part for part in self.parts["prices"] if part.first in times]
        by_roster = {part.roster: part for part in parts}
        rosters = {roster for roster, part in by_roster.items() if part.load()["security"].is_in(cleared).any()}
        return {part.first for part in parts if part.roster in rosters}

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
        reader = Reader(division, as_of, kind, parameters, calendar, errata)
        held = self.held(division, as_of)
        rows = {feed.name: self.read(feed, reader, held) for feed in DATED if not feed.recalled}
        closes = PRICES.empty
        if reader.is_among(PRICES.closes_read_by):
            closes = self._closes(reader, self._with_targets(held, parameters), parameters[Var].lookback_days + 1)
        splits = rows["splits"]
        closes = on_the_basis_of(as_of.day, closes, splits)
        rows |= {name: on_the_basis_of(as_of.day, rows[name], splits) for name in ("positions", "prices")}
        named = {field.name: rows.pop(field.name) for field in fields(Inputs) if field.name in rows}
        return Inputs(
            division,
            as_of,
            kind,
            parameters,
            calendar,
            self.reference,
            closes=closes,
            components=None,
            errata=errata,
            feeds=rows,
            **named,
        )

    def _with_targets(self, held: pl.Series, parameters: InForce) -> pl.Series:
        if held.is_empty() or not parameters[EquityVar].proxy_history:
            return held
        return each_once(stacked(held, self.reference.securities["maps_to"]))

    def restated(self, rows: pl.DataFrame, day: dt.date) -> pl.DataFrame:
        """Prices or positions, after every split up to that day."""
        return on_the_basis_of(day, rows, self.between("splits", EVER, AsOf(day)))

    def held(self, division: str, as_of: AsOf) -> pl.Series:
        part = self.snapshot_part("positions", division, as_of)
        if not part:
            return POSITIONS.empty["security"]
        self.opened.add(part)
        return part._securities

    def read(self, feed: Feed, reader: Reader, held: pl.Series | None = None) -> pl.DataFrame:
        """The rows of this feed that the run takes."""
        if not reader.is_among(feed.read_by) or not self._has(feed.name):
            return feed.empty
        rows = self._taken(feed, reader, held)
        return feed.as_read(rows, self.reference) if feed.as_read else rows

    def _taken(self, feed: Feed, reader: Reader, held: pl.Series | None) -> pl.DataFrame:
        until = feed.read_until(reader.as_of)
        if feed.takes is Takes.SNAPSHOT:
            return self.snapshot(feed.name, reader.division, until)
        if feed.takes is Takes.LATEST:
            latest = self.latest(feed.name, until, self.wanted(feed, reader, held))
            if feed.pays_calls and EVENING_BALANCE.key in reader.errata:
                return self._as_struck(feed, latest, reader)
            return latest
        rows = self.between(feed.name, feed.read_since(reader), until)
        if "account" in feed.names:
            return kept(rows, is_among(rows["account"], self.accounts(reader.division)))
        return rows

    def _as_struck(self, feed: Feed, latest: pl.DataFrame, reader: Reader) -> pl.DataFrame:
        """A close's balance is struck when that close is due, so one timed later that evening replaces it."""
        evenings = []
        for stamp in sorted(set(latest["as_of"].to_list())):
            close = AsOf.of(stamp)
            if not close.is_close or close >= reader.as_of:
                continue
            struck = AsOf(close.day, reader.parameters[Calls].close_due(close.day, reader.calendar))
            later = self.between(feed.name, struck, close)
            times = later["as_of"].to_numpy()
            own = kept(latest[feed.subject], latest["as_of"].to_numpy() == np.datetime64(stamp))
            is_that_evening = (times > np.datetime64(struck.stamp)) & (times < np.datetime64(stamp))
            evenings.append(kept(later, is_that_evening & is_among(later[feed.subject], own)))
        rows = stacked(latest, *evenings)
        return rows if rows.height == latest.height else rows.unique(feed.subject, keep="last", maintain_order=True)

    def wanted(self, feed: Feed, reader: Reader, held: pl.Series | None = None) -> pl.Series:
        """The subjects of which the run takes the latest rows."""
        assert feed.wanted
        if held is None:
            held = self.held(reader.division, reader.as_of)
        return feed.wanted(self.reference, reader.division, held)

    def accounts(self, division: str) -> pl.Series:
        return self.reference._accounts_at(division)

    def snapshot_part(self, feed: str, division: str, as_of: AsOf) -> Part | None:
        return next(self._newest_first(feed, as_of, division), None)

    def snapshot(self, feed: str, division: str, as_of: AsOf) -> pl.DataFrame:
        part = self.snapshot_part(feed, division, as_of)
        return self._open(part, EVER, as_of) if part else FEEDS[feed].empty

    def between(self, feed: str, first: AsOf, last: AsOf) -> pl.DataFrame:
        """The rows of those times, in time order, with corrections applied."""
        parts = self._overlapping(feed, first, last)
        if first == EVER and len(parts) > _MANY and sum(part.rows for part in parts) < _MOST_ROWS_JOINED:
            self.opened.update(parts)
            return _within(FEEDS[feed], _joined(tuple(parts)).clone(), first, last)
        return _corrected(FEEDS[feed], [(part, self._open(part, first, last)) for part in parts])

    def latest(
        self, feed: str, as_of: AsOf, wanted: pl.Series, among: list[Part] | None = None, since: AsOf = EVER
    ) -> pl.DataFrame:
        """For each wanted subject, its rows of the latest time at or before `as_of`, in parts that reach `since`."""
        definition = FEEDS[feed]
        subject = definition.subject
        dated_by = definition.dated_by
        found = definition.empty
        found_in = np.zeros(0, dtype=np.int64)  # each row's part
        read_from: dict[str, AsOf] = {}

        def unsettled(reach: AsOf) -> pl.Series:
            if found.is_empty():
                return wanted
            settled = kept(found[subject], found[dated_by].to_numpy() > np.datetime64(_value(definition, reach)))
            return kept(wanted, ~is_among(wanted, settled))

        parts = Line(among).newest_first(as_of) if among else self._to_search(feed, as_of, since, unsettled, read_from)
        for part in parts if among != [] else ():
            reach = min(part.last, as_of)
            if reach < read_from.get(part.roster, EVER):
                continue  # a later part has every one of its subjects
            wanted = unsettled(reach)
            if wanted.is_empty() or reach < since:
                break
            rows = _newest(self._open(part, EVER, as_of), dated_by, subject, wanted)
            is_first = found.is_empty()
            found = stacked(found, rows)
            found_in = np.append(found_in, np.full(rows.height, part.id))
            if rows.height and not is_first:
                stands = _is_highest(found[subject], found[dated_by].to_numpy(), found_in)
                found, found_in = kept(found, stands), found_in[stands]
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

        newest = self._newest_first(feed, as_of)
        given = list(islice(newest, _SOON))
        yield from given
        following = next(newest, None)
        wanted = unsettled(place(following)[0]).to_list() if following else []
        lines = self._shelves.lines_with(feed, wanted, since) if wanted else []
        of_each = (takewhile(is_unread, line.newest_first(as_of)) for line in lines)
        yield from (
            part for part in merge(*of_each, key=place, reverse=True) if part not in given and self._counts(part)
        )

    def closes_of(self, day: dt.date, reader: Reader) -> pl.DataFrame:
        close = AsOf(day)
        if not reader.is_among(PRICES.closes_read_by):
            return self.between("prices", close, close)
        start = AsOf(day, dt.time.min)
        parts = self._overlapping("prices", start, close)
        pieces = [(part, self._open(part, start, close)) for part in parts if holds_closes(part, reader)]
        return as_closes(_corrected(PRICES, pieces), reader)

    def _closes(self, reader: Reader, held: pl.Series, dates: int) -> pl.DataFrame:
        """Enough closes to cover the window, and before them each held security's last."""
        is_corrected = SHARE_CLOSES.key in reader.errata
        last = last_close_by(reader.as_of)
        parts = self._overlapping("prices", EVER, last, CLOSE)
        if is_corrected:
            parts = sorted(parts + self._stamped_at_the_close(reader, last), key=lambda part: part.id)
        if not parts or (held.is_empty() and is_corrected):
            return PRICES.empty
        if not is_corrected and (len(parts) == 1 or held.is_empty()):
            return self._open(parts[0], EVER, last)
        shares = self.reference._shares
        span = dt.timedelta(days=int(dates * 1.5))
        while True:
            first = AsOf(max(reader.as_of.day - span, EVER.day), dt.time.min)
            if len(parts) == 1 and first <= parts[0].first:
                return as_closes(self._open(parts[0], EVER, last), reader)
            inside = [(part, self._open(part, first, last)) for part in parts if part.last >= first]
            rows = _corrected(PRICES, [(part, kept(rows, is_among(rows["security"], shares))) for part, rows in inside])
            if is_corrected:
                rows = as_closes(rows, reader)
            if rows["as_of"].n_unique() >= dates or first <= min(part.first for part in parts):
                earlier = self.latest("prices", AsOf(first.day - dt.timedelta(days=1)), held, parts)
                earlier = taken(earlier, np.argsort(earlier["as_of"].to_numpy(), kind="stable"))
                return stacked(as_closes(earlier, reader) if is_corrected else earlier, rows)
            span *= 2

    def _stamped_at_the_close(self, reader: Reader, last: AsOf) -> list[Part]:
        rules = reader.parameters[Calls]
        parts = self._overlapping("prices", EVER, last, rules.close_starts)
        first_part = next((part for part in self._shelves.line("prices").parts if not part.first.is_close), None)
        for year in range(first_part.first.day.year, last.day.year + 1) if first_part else ():
            for special in reader.calendar.special_days(year):
                early = AsOf(special.day, rules.close_due(special.day, reader.calendar))
                if early.time != rules.close_starts and early <= last:
                    parts += self._overlapping("prices", early, early, early.time)
        return [part for part in parts if holds_closes(part, reader)]

    def _open(self, part: Part, first: AsOf, last: AsOf) -> pl.DataFrame:
        self.opened.add(part)
        if first <= part.first and part.last <= last:
            return part.load()
        return _within(FEEDS[part.feed], part.load(), first, last)


@lru_cache(maxsize=16)
def _joined(parts: tuple[Part, ...]) -> pl.DataFrame:
    """A history that has come a day at a time is put together once, and not for each run."""
    return _corrected(FEEDS[parts[0].feed], [(part, part.load()) for part in parts]).rechunk()


def _within(feed: Feed, rows: pl.DataFrame, first: AsOf, last: AsOf) -> pl.DataFrame:
    times = rows[feed.dated_by]
    start = bisect_left(times, first.stamp if feed.dated_by == "as_of" else first.day)
    return rows[start : bisect_right(times, _value(feed, last))]


def _value(feed: Feed, as_of: AsOf) -> dt.date:
    """The last value of the feed's own time column that is known by then. A day's row is known at its close."""
    if feed.dated_by == "as_of":
        return as_of.stamp
    return as_of.day if as_of.is_close else as_of.day - dt.timedelta(days=1)


def _newest(rows: pl.DataFrame, dated_by: str, subject: str, wanted: pl.Series) -> pl.DataFrame:
    """Most subjects are in the last time's rows, so a long history is searched only for the rest."""
    if rows.is_empty():
        return rows
    start = bisect_left(rows[dated_by], rows[dated_by][-1])
    last = kept(rows[start:], is_among(rows[subject][start:], wanted))
    rest = kept(wanted, ~is_among(wanted, last[subject])) if start else wanted.clear()
    if rest.is_empty():
        return last
    earlier = kept(rows[:start], is_among(rows[subject][:start], rest))
    return stacked(kept(earlier, _is_highest(earlier[subject], earlier[dated_by].to_numpy())), last)


def _is_highest(subjects: pl.Series, *measures: np.ndarray) -> Flags:
    """By row: whether none of its subject's is higher by the first measure, or equal and higher by the next."""
    names, subject = distinct(subjects)
    stands = np.ones(len(subjects), dtype=bool)
    for measure in measures:
        values = measure.astype(np.int64)
        highest = np.full(len(names), np.iinfo(np.int64).min)
        np.maximum.at(highest, subject[stands], values[stands])
        stands &= values == highest[subject]
    return stands


def _corrected(feed: Feed, pieces: list[tuple[Part, pl.DataFrame]]) -> pl.DataFrame:
    pieces = sorted(((part, rows) for part, rows in pieces if rows.height), key=lambda piece: piece[0].first)
    if len(pieces) < 2:
        return pieces[0][1] if pieces else feed.empty
    if all(earlier.last < later.first for (earlier, _), (later, _) in pairwise(pieces)):
        return pl.concat([feed.empty, *(rows for _, rows in pieces)])
    numbered = pl.concat([rows.with_columns(_part=pl.lit(part.id, pl.Int64)) for part, rows in pieces])
    stands = pl.col("_part") == pl.col("_part").max().over(feed.scope)
    return numbered.filter(stands).drop("_part").sort(feed.dated_by, maintain_order=True)
