"""The stored runs that a change to the book bears on, as their times by division."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import polars as pl
from django.db.models import Q

from charges.calls.lifecycle.holds import live_since
from charges.engine.inputs import CYCLE, SHARE_TYPES, Reference
from charges.feeds.book import ALWAYS, Book
from charges.feeds.definitions import FEEDS
from charges.feeds.feed import Reader
from charges.feeds.parts import Part
from charges.feeds.selection.affected_runs import LONGEST_HORIZON, readers_of
from charges.feeds.store.changes import Examined, divisions_affected, divisions_of
from charges.runs.models import current
from charges.runs.provisional.reading import oldest_floor
from margin_admin.clock import AsOf
from members.terms import DIVISIONS, NSCC
from parameters.calendars.closures import calendars
from parameters.versions import timeline

Times = dict[str, set[AsOf]]
PartsByDivision = dict[str, list[Part]]  # each part is under every division that it bears on
_Found = Iterator[tuple[str, list[AsOf]]]
_MOST_TRACED = 200  # parts
_MOST_OPENED = 200  # beyond the latest so many files, a run is taken to hold the security without looking
_MOVE_NO_MARGIN = ("name", "email", "bank_account")


def runs_corrected(examined: Examined, parts: PartsByDivision) -> Times:
    """The runs whose input a delivery changes, by its rows or by its edits to reference data."""
    times = merged(runs_reading(parts, examined.after), runs_edited(examined))
    return {division: own for division, own in times.items() if own}


def merged(*several: Times) -> Times:
    """The union of these times, by division."""
    times: Times = {}
    for each in several:
        for division, own in each.items():
            times.setdefault(division, set()).update(own)
    return times


def that_calls_rest_on(division: str) -> Q:
    """Picks the division's runs that calls or floors may rest on."""
    since = live_since(division)
    return Q(as_of__gte=since) | Q(kind=CYCLE, as_of__gte=oldest_floor(since, division))


def first_reruns(corrected: Times) -> dict[str, AsOf]:
    """Returns each division's first time, of these, whose run calls may rest on."""
    found = {}
    for division, times in corrected.items():
        runs = current(division=division, as_of__gte=min(times, default=ALWAYS)).filter(that_calls_rest_on(division))
        if live := times.intersection(runs.values_list("as_of", flat=True)):
            found[division] = min(live)
    return found


def runs_reading(parts: PartsByDivision, book: Book) -> Times:
    """The runs that read any of these parts. `book` has the parts in it."""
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


def parts_by_division(parts: Sequence[Part], reference: Reference) -> PartsByDivision:
    """The parts, each listed under every division that it bears on."""
    found = defaultdict[str, list[Part]](list)
    for part, divisions in zip(parts, divisions_affected(parts, reference), strict=True):
        for division in divisions:
            found[division].append(part)
    return dict(found)


def first_time(parts: Sequence[Part]) -> AsOf:
    """The earliest time at which a run could read any of these parts."""
    return min(FEEDS[part.feed].counts_from(part.first) for part in parts)


def _readers(division: str, since: dt.date) -> list[Reader]:
    calendar = calendars()[division]
    in_force = cache(partial(timeline(division=division).on, division))  # once a day, and not for each of its checks
    runs = current(division=division, date__gte=since).order_by("as_of").values_list("as_of", "kind")
    return [Reader(division, as_of, kind, in_force(as_of.day), calendar) for as_of, kind in runs]


def runs_edited(examined: Examined) -> Times:
    """The runs that a delivery's edits to members, accounts and securities bear on."""
    times = defaultdict[str, set[AsOf]](set)
    for name, find in (("members", _of_members), ("accounts", _of_accounts), ("securities", _of_securities)):
        if name in examined.changed and current().exists():
            for division, own in find(examined):
                times[division].update(own)
    return times


def _times(division: str, **where: Any) -> tuple[str, list[AsOf]]:
    return division, list(current(division=division, **where).values_list("as_of", flat=True))


def _edits(examined: Examined, name: str) -> list[tuple[dict[str, Any] | None, dict[str, Any]]]:
    """Each row before and after, less what moves no margin. A new row has no before."""
    key = FEEDS[name].key[0]
    changed = examined.changed[name].drop(_MOVE_NO_MARGIN, strict=False)
    stored = getattr(examined.book.reference, name).select(changed.columns).join(changed, on=key, how="semi")
    before = {row[key]: row for row in stored.iter_rows(named=True)}
    pairs = [(before.get(row[key]), row) for row in changed.iter_rows(named=True)]
    return [(old, new) for old, new in pairs if old != new]


def _of_members(examined: Examined) -> _Found:
    edits = [(old, new) for old, new in _edits(examined, "members") if old]
    accounts = examined.book.reference.accounts
    divisions = set(accounts.filter(pl.col("member").is_in([new["member"] for _, new in edits]))["division"])
    if any(old["family"] != new["family"] for old, new in edits):
        divisions = set(DIVISIONS)  # it bears on the rest of both families, wherever their accounts are
    return (_times(division, kind=CYCLE) for division in divisions)


def _of_accounts(examined: Examined) -> _Found:
    for old, new in _edits(examined, "accounts"):
        division = new["division"]
        if not old:
            if new["start"]:  # with no start, nothing says that it existed before today
                yield _times(division, kind=CYCLE, date__range=_open_span(new))
        elif any(old[column] != new[column] for column in ("member", "type", "segregated")):
            yield _times(division)
        else:
            _, was_open = _times(division, date__range=_open_span(old))
            _, is_open = _times(division, date__range=_open_span(new))
            yield division, list(set(was_open) ^ set(is_open))


def _open_span(account: dict[str, Any]) -> tuple[dt.date, dt.date]:
    return account["start"] or dt.date.min, account["end"] or dt.date.max


def _of_securities(examined: Examined) -> _Found:
    book = examined.book
    edits = _edits(examined, "securities")
    edited = pl.Series([new["security"] for old, new in edits if old], dtype=pl.String)
    for division in divisions_of(edited, book.reference):
        yield division, _holding(book, division, edited)
    shares = pl.Series([new["security"] for _, new in edits if new["type"] in SHARE_TYPES], dtype=pl.String)
    if len(shares) and _is_looked_through_to(book, shares):
        yield _times(NSCC)


def _holding(book: Book, division: str, securities: pl.Series) -> list[AsOf]:
    holds: dict[Part, bool] = {}
    found = []
    for as_of in _times(division)[1]:  # latest first
        latest = next(book.newest_first("positions", as_of, division), None)
        if not latest:
            break
        if latest not in holds and len(holds) >= _MOST_OPENED:
            found.append(as_of)
            continue
        parts = [piece.part for piece in book.parts_behind("positions", division, as_of)]
        holds |= {part: _mentions(part, securities) for part in parts if part not in holds}
        if any(holds[part] for part in parts):
            found.append(as_of)
    return found


def _is_looked_through_to(book: Book, shares: pl.Series) -> bool:
    if shares.is_in(book.reference.securities["maps_to"].implode()).any():
        return True
    baskets = book.parts["baskets"][-_MOST_OPENED:]
    return any(_mentions(part, shares) or _mentions(part, shares, "etf") for part in baskets)


def _mentions(part: Part, securities: pl.Series, column: str = "security") -> bool:
    return part.load()[column].is_in(securities.implode()).any()
