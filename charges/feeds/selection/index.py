"""A book's parts, indexed by time, so that finding a day's few does not grow with the years."""

import threading
from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter

import polars as pl

from charges.feeds.parts import SUBJECTS, Part
from margin_admin.clock import AsOf

Key = tuple[object, ...]  # a feed, alone or with a division or a time of day
_MOST_INSERTED = 16  # a day's few parts are inserted in place, so that adding them does not sort the years again
_ORDER = attrgetter("last.day", "last.time", "id")
_LAST = attrgetter("last")
_ID = attrgetter("id")


class PartsByTime:
    """Parts in the order of their last times. It never changes, so threads can share it."""

    def __init__(self, parts: Iterable[Part] = ()) -> None:
        self.parts = sorted(parts, key=_ORDER)
        self._spans = [part for part in self.parts if part.first != part.last]

    def plus(self, new: list[Part]) -> "PartsByTime":
        if len(new) > _MOST_INSERTED:
            return PartsByTime([*self.parts, *new])
        longer = PartsByTime()
        longer.parts = list(self.parts)
        longer._spans = list(self._spans)
        for part in new:
            insort(longer.parts, part, key=_ORDER)
            if part.first != part.last:
                insort(longer._spans, part, key=_ORDER)
        return longer

    def overlapping(self, first: AsOf, last: AsOf) -> list[Part]:
        """Returns the parts that reach into those times, oldest delivery first."""
        start = bisect_left(self.parts, first, key=_LAST)
        stop = bisect_right(self.parts, last, key=_LAST)
        ending_later = self._spans[bisect_right(self._spans, last, key=_LAST) :]
        running_on = [part for part in ending_later if part.first <= last and part.last >= first]
        return sorted(self.parts[start:stop] + running_on, key=_ID)

    def newest_first(self, as_of: AsOf) -> Iterator[Part]:
        """Yields the parts that have begun by then: the nearest to it first, and then the latest delivery."""
        yield from reversed(self.overlapping(as_of, as_of))
        for place in reversed(range(bisect_left(self.parts, as_of, key=_LAST))):
            yield self.parts[place]


_NO_PARTS = PartsByTime()


class PartIndex:
    """Each feed's parts by time: all of them, each division's, each time of day's, and each set of subjects'."""

    def __init__(self) -> None:
        self._by_key: dict[Key, PartsByTime] = {}
        self._by_subjects: dict[str, dict[str, PartsByTime]] = {}  # by feed, and then by `Part.roster`
        self._as_delivered: dict[str, list[Part]] = {}
        self._search = _SubjectSearch()

    def plus(self, new: Iterable[Part]) -> "PartIndex":
        """Returns an index that has these parts too. This one does not change."""
        by_key = defaultdict[Key, list[Part]](list)
        by_subjects = defaultdict[str, dict[str, list[Part]]](dict)
        for part in sorted(new, key=_ID):
            by_key[part.feed,].append(part)
            if part.division:
                by_key[part.feed, part.division].append(part)
            if part.feed in SUBJECTS:
                by_subjects[part.feed].setdefault(part.roster, []).append(part)
                if part.first.is_close or not part.first.time.second:  # a time with seconds never recurs
                    by_key[part.feed, part.first.time].append(part)
        longer = PartIndex()
        longer._search = self._search
        longer._by_key = self._by_key | {key: self.by_time(*key).plus(parts) for key, parts in by_key.items()}
        longer._by_subjects = dict(self._by_subjects)
        longer._as_delivered = dict(self._as_delivered)
        for feed, added in by_subjects.items():
            known = self._by_subjects.get(feed, {})
            longer._by_subjects[feed] = known | {key: known.get(key, _NO_PARTS).plus(added[key]) for key in added}
        for feed in {str(key[0]) for key in by_key}:
            longer._as_delivered[feed] = self.as_delivered(feed) + by_key[feed,]
        return longer

    def without(self, feeds: Iterable[str]) -> "PartIndex":
        """Returns a copy that has no parts of those feeds."""
        left_out = set(feeds)
        fewer = PartIndex()
        fewer._search = self._search
        fewer._by_key = {key: parts for key, parts in self._by_key.items() if key[0] not in left_out}
        fewer._by_subjects = {feed: groups for feed, groups in self._by_subjects.items() if feed not in left_out}
        fewer._as_delivered = {feed: parts for feed, parts in self._as_delivered.items() if feed not in left_out}
        return fewer

    def by_time(self, *key: object) -> PartsByTime:
        """Returns a feed's parts; or, if a division or a time of day follows the feed, only those of it."""
        return self._by_key.get(key, _NO_PARTS)

    @property
    def feeds(self) -> list[str]:
        return list(self._as_delivered)

    def as_delivered(self, feed: str, after: int = -1) -> list[Part]:
        """Returns the feed's parts whose ids are above `after`, oldest delivery first."""
        parts = self._as_delivered.get(feed, [])
        return parts if after < 0 else parts[bisect_right(parts, after, key=_ID) :]

    def with_subjects(self, feed: str, subjects: Iterable[str], since: AsOf) -> list[PartsByTime]:
        """Returns each group of parts with the same subjects that has any of these, and that reaches `since`."""
        wanted = set(subjects)
        self._search.add(feed, wanted)
        groups = [group for group in self._by_subjects.get(feed, {}).values() if group.parts[-1].last >= since]
        return [group for group in groups if not wanted.isdisjoint(self._search.found_in(group.parts[-1]))]


class _SubjectSearch:
    """Remembers which parts have the subjects that recent ones lack, such as a matured bond, to spare opening them."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._sought = defaultdict[str, dict[str, None]](dict)  # by feed, in the order of asking
        self._found: dict[tuple[str, str], tuple[int, frozenset[str]]] = {}  # how many were sought, and which it has

    def add(self, feed: str, subjects: Iterable[str]) -> None:
        with self._guard:
            self._sought[feed] |= dict.fromkeys(subjects)

    def found_in(self, part: Part) -> frozenset[str]:
        """Returns which of the subjects sought so far the part has."""
        count, found = self._found.get((part.feed, part.roster), (0, frozenset()))
        if count == len(self._sought[part.feed]):
            return found
        with self._guard:
            new = pl.Series(list(islice(self._sought[part.feed], count, None)), dtype=pl.String)
        found |= frozenset(new.filter(new.is_in(part.load()[SUBJECTS[part.feed]].implode())))
        self._found[part.feed, part.roster] = count + len(new), found
        return found
