"""The stored runs that a change to the book bears on, as their times by division."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial

from charges.desk._edits import runs_edited
from charges.engine.inputs import Reference
from charges.feeds._feed import Reader
from charges.feeds._readers import LONGEST_HORIZON, readers_of
from charges.feeds.book import Book
from charges.feeds.definitions import FEEDS
from charges.feeds.examining import Examined, divisions_affected
from charges.feeds.parts import Part
from charges.runs.models import current
from margin_admin.clock import AsOf
from parameters.closures import calendars
from parameters.versions import timeline

Times = dict[str, set[AsOf]]
PartsByDivision = dict[str, list[Part]]  # each part is under every division that it bears on
_MOST_TRACED = 200  # parts


def runs_corrected(examined: Examined, parts: PartsByDivision) -> Times:
    times = merged(runs_reading(parts, examined.after), runs_edited(examined))
    return {division: own for division, own in times.items() if own}


def merged(*several: Times) -> Times:
    times: Times = {}
    for each in several:
        for division, own in each.items():
            times.setdefault(division, set()).update(own)
    return times


def runs_reading(parts: PartsByDivision, book: Book) -> Times:
    """`book` has those parts in it."""
    times = {}
    for division, own in parts.items():
        start = first_time(own)
        if current(division=division, as_of__gte=start).exists():
            readers = _readers(division, start.day - LONGEST_HORIZON)
            if len(own) > _MOST_TRACED:  # a long history, which every later run may well read
                times[division] = {reader.as_of for reader in readers if reader.as_of >= start}
            else:
                times[division] = set[AsOf]().union(*(readers_of(part, book, readers) for part in own))
    return times


def by_division(parts: Sequence[Part], reference: Reference) -> PartsByDivision:
    found = defaultdict[str, list[Part]](list)
    for part, divisions in zip(parts, divisions_affected(parts, reference), strict=True):
        for division in divisions:
            found[division].append(part)
    return dict(found)


def first_time(parts: Sequence[Part]) -> AsOf:
    return min(FEEDS[part.feed].counts_from(part.first) for part in parts)


def _readers(division: str, since: dt.date) -> list[Reader]:
    calendar = calendars()[division]
    in_force = cache(partial(timeline(division=division).on, division))
    runs = current(division=division, date__gte=since).order_by("as_of").values_list("as_of", "kind")
    return [Reader(division, as_of, kind, in_force(as_of.day), calendar) for as_of, kind in runs]
