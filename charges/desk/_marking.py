"""The stored runs that a delivery bears on."""

import datetime as dt
from collections.abc import Sequence
from functools import cache, partial

import polars as pl
from django.db.models import QuerySet

from charges.feeds._feed import Reader
from charges.feeds._readers import LONGEST_HORIZON, readers_of
from charges.feeds.definitions import FEEDS
from charges.feeds.examining import Examined, divisions_of
from charges.feeds.models import StoredPart
from charges.feeds.stored import as_part, current_book
from charges.runs.models import Run, current, latest_cycles
from members.terms import DIVISIONS
from parameters.closures import calendars
from parameters.versions import timeline

_MOVE_NO_MARGIN = ("name", "email")


def runs_reading(stored: Sequence[StoredPart]) -> list[QuerySet[Run]]:
    found = []
    for division in DIVISIONS:
        own = [part for part in stored if division in part.bears_on.split()]
        starts = [FEEDS[part.feed].counts_from(part.first) for part in own]
        if not own or not current(division=division, as_of__gte=min(starts)).exists():
            continue
        book = current_book()
        readers = _readers(division, min(starts).day - LONGEST_HORIZON)
        times = set().union(*(readers_of(as_part(part), book, readers) for part in own))
        found.append(current(division=division, as_of__in=sorted(times)))
    return found


def _readers(division: str, since: dt.date) -> list[Reader]:
    calendar = calendars()[division]
    in_force = cache(partial(timeline(division=division).on, division))
    runs = current(division=division, date__gte=since).order_by("as_of").values_list("as_of", "kind")
    return [Reader(division, as_of, kind, in_force(as_of.day), calendar) for as_of, kind in runs]


def runs_edited(examined: Examined) -> list[QuerySet[Run]]:
    """Reference data has no dates, so a change to it is taken to bear on the requirement in force, not on history."""
    edited = _edited_divisions(examined)
    cycles = [cycle for cycle in latest_cycles() if cycle.division in edited] if edited else []
    return [current(division=cycle.division, as_of__gte=cycle.as_of) for cycle in cycles]


def _edited_divisions(examined: Examined) -> set[str]:
    before, divisions = examined.book.reference, set()
    for name in examined.changed.keys() - {"relationships"}:
        key, stored = FEEDS[name].key[0], getattr(before, name)
        columns = [column for column in stored.columns if column not in _MOVE_NO_MARGIN]
        edited = stored.join(examined.changed[name], on=key, how="semi").join(
            examined.changed[name], on=columns, how="anti", nulls_equal=True
        )[key]
        if name == "members" and _families_differ(before.members, examined.changed[name]):
            return set(DIVISIONS)  # it bears on the rest of both families, wherever their accounts are
        if name == "securities":
            divisions |= set(divisions_of(edited, before))
        else:
            divisions |= set(before.accounts.filter(pl.col(key).is_in(edited.implode()))["division"])
    return divisions


def _families_differ(stored: pl.DataFrame, changed: pl.DataFrame) -> bool:
    both = stored.join(changed, on="member", suffix="_now")
    return both["family"].ne_missing(both["family_now"]).any()
