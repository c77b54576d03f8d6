"""A book's parts, indexed by time, so that finding a day's few does not grow with the years."""

import threading
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

import polars as pl

from charges.feeds.parts import SUBJECTS, Part
from margin_admin.clock import AsOf

Key = tuple[object, ...]
_FEW = 16


def _place(part: Part) -> tuple[object, ...]:
    return part.last.day, part.last.time, part.id


def _last(part: Part) -> AsOf:
    return part.last


def _id(part: Part) -> int:
    return part.id


class Line:
    """Parts in the order of their last times. A line never changes, so threads can share it."""

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self.parts = sorted(parts, key=_place)
        self._spans = [part for part in self.parts if part.first != part.last]

    def plus(self, new: list[Part]) -> "Line":
        if len(new) > _FEW:
            return Line([*self.parts, *new])
        longer = Line()
        longer.parts = list(self.parts)
        longer._spans = list(self._spans)
        for part in new:
            insort(longer.parts, part, key=_place)
            if part.first != part.last:
                insort(longer._spans, part, key=_place)
        return longer

    def overlapping(self, first: AsOf, last: AsOf) -> list[Part]:
        """Oldest delivery first."""
        ending_within = self.parts[
            bisect_left(self.parts, first, key=_last) : bisect_right(self.parts, last, key=_last)
        ]
        ending_later = self._spans[bisect_right(self._spans, last, key=_last) :]
        running_on = [part for part in ending_later if part.first <= last and part.last >= first]
        return sorted(ending_within + running_on, key=_id)

    def newest_first(self, as_of: AsOf) -> Iterator[Part]:
        """Those that have begun by then, by how near they come to it, and then by delivery."""
        yield from reversed(self.overlapping(as_of, as_of))
        for place in reversed(range(bisect_left(self.parts, as_of, key=_last))):
            yield self.parts[place]


_NO_PARTS = Line()


class Shelves:
    """A line for each feed, and within it for each division and each time of day; and one for each roster."""

    def __init__(self) -> None:
        self._lines: dict[Key, Line] = {}
        self._rosters: dict[str, dict[str, Line]] = {}
        self._as_delivered: dict[str, list[Part]] = {}
        self._seen = _Seen()

    def plus(self, new: Iterable[Part]) -> "Shelves":
        grouped = defaultdict[Key, list[Part]](list)
        by_roster = defaultdict[str, dict[str, list[Part]]](dict)
        for part in sorted(new, key=_id):
            grouped[part.feed,].append(part)
            if part.division:
                grouped[part.feed, part.division].append(part)
            if part.feed in SUBJECTS:
                by_roster[part.feed].setdefault(part.roster, []).append(part)
                if part.first.is_close or not part.first.time.second:  # a time with seconds never recurs
                    grouped[part.feed, part.first.time].append(part)
        longer = Shelves()
        longer._seen = self._seen
        longer._lines = self._lines | {key: self.line(*key).plus(parts) for key, parts in grouped.items()}
        longer._rosters = dict(self._rosters)
        for feed, own in by_roster.items():
            lines = self._rosters.get(feed, {})
            longer._rosters[feed] = lines | {name: lines.get(name, _NO_PARTS).plus(own[name]) for name in own}
        longer._as_delivered = dict(self._as_delivered)
        for feed in {str(key[0]) for key in grouped}:
            longer._as_delivered[feed] = self._as_delivered.get(feed, []) + grouped[feed,]
        return longer

    def without(self, feeds: Iterable[str]) -> "Shelves":
        left_out = set(feeds)
        fewer = Shelves()
        fewer._seen = self._seen
        fewer._lines = {key: line for key, line in self._lines.items() if key[0] not in left_out}
        fewer._rosters = {feed: lines for feed, lines in self._rosters.items() if feed not in left_out}
        fewer._as_delivered = {feed: parts for feed, parts in self._as_delivered.items() if feed not in left_out}
        return fewer

    def line(self, *key: object) -> Line:
        return self._lines.get(key, _NO_PARTS)

    @property
    def feeds(self) -> list[str]:
        return list(self._as_delivered)

    def as_delivered(self, feed: str, after: int = -1) -> list[Part]:
        parts = self._as_delivered.get(feed, [])
        return parts if after < 0 else parts[bisect_right(parts, after, key=_id) :]

    def lines_with(self, feed: str, subjects: Iterable[str], since: AsOf) -> list[Line]:
        """Of the rosters in use since then, those that have any of these subjects."""
        wanted = set(subjects)
        self._seen.look_out_for(feed, wanted)
        lines = [line for line in self._rosters.get(feed, {}).values() if line.parts[-1].last >= since]
        return [line for line in lines if not wanted.isdisjoint(self._seen.among(line.parts[-1]))]


class _Seen:
    """Which rosters have the subjects that recent parts lack: a matured bond, say, or an account with no deposit."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._sought = defaultdict[str, dict[str, None]](dict)  # by feed, in the order of asking
        self._found: dict[tuple[str, str], tuple[int, frozenset[str]]] = {}  # how many were sought, and which it has

    def look_out_for(self, feed: str, subjects: Iterable[str]) -> None:
        with self._guard:
            self._sought[feed] |= dict.fromkeys(subjects)

    def among(self, part: Part) -> frozenset[str]:
        count, found = self._found.get((part.feed, part.roster), (0, frozenset()))
        if count == len(self._sought[part.feed]):
            return found
        with self._guard:
            new = pl.Series(list(islice(self._sought[part.feed], count, None)), dtype=pl.String)
        found |= frozenset(new.filter(new.is_in(part.load()[SUBJECTS[part.feed]].implode())))
        self._found[part.feed, part.roster] = count + len(new), found
        return found
