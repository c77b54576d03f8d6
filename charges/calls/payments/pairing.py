"""Which of the bank's credits is the same money as which recorded payment, in one account. It reads no store."""

import datetime as dt
import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from margin_admin.clock import AsOf
from margin_admin.references import is_placeholder

REACH = dt.timedelta(days=10)  # no two that are further apart are the same money
_HOUR = dt.timedelta(hours=1)
_MOST_FEE = 100_00  # that a bank takes off a wire on its way, in cents
_MOST_PARTS = 5  # wires of one record, or records of one wire


@dataclass(frozen=True)
class Reported:
    """A payment as a person or a system recorded it. The bank would book it between `earliest` and `latest`."""

    id: int
    at: dt.datetime
    cents: int
    reference: str
    call: int | None
    earliest: dt.datetime
    latest: dt.datetime
    is_reversed: bool = False


@dataclass(frozen=True)
class Booked:
    """A credit as the bank booked it."""

    id: int
    at: dt.datetime
    cents: int
    reference: str
    call: int | None
    bank_reference: str
    reversed_at: dt.datetime | None = None


_Whole = TypeVar("_Whole", Reported, Booked)
_Part = TypeVar("_Part", Reported, Booked)


def _could_be(record: Reported, credit: Booked) -> bool:
    """What is reported after a credit was reversed is the wire sent again."""
    return not credit.reversed_at or record.at < credit.reversed_at


def is_a_fee(cents: int, of_a_wire: int) -> bool:
    """Whether so many cents are few enough to be what a bank charges for a wire of that many."""
    return 0 < cents <= min(_MOST_FEE, of_a_wire // 100)


def _is_less_a_fee(record: Reported, credit: Booked) -> bool:
    return is_a_fee(record.cents - credit.cents, record.cents) and _could_be(record, credit)


def _usual_span(record: Reported) -> tuple[dt.datetime, dt.datetime]:
    return record.earliest, record.latest


def _within_an_hour(record: Reported) -> tuple[dt.datetime, dt.datetime]:
    return max(record.earliest, record.at - _HOUR), min(record.latest, record.at + _HOUR)


def _within_reach(record: Reported) -> tuple[dt.datetime, dt.datetime]:
    return record.at - REACH, record.at + REACH


def _reference(each: Reported | Booked) -> str | None:
    return None if is_placeholder(each.reference) else each.reference.casefold()


def _banks_reference(each: Reported | Booked) -> str | None:
    return each.bank_reference.casefold() if isinstance(each, Booked) else _reference(each)


@dataclass(frozen=True)
class _Test:
    """What a record and a credit must share. A key with a None in it matches nothing."""

    key: Callable[[Reported | Booked], tuple[Hashable, ...]]
    span: Callable[[Reported], tuple[dt.datetime, dt.datetime]] = _usual_span
    fits: Callable[[Reported, Booked], bool] = _could_be


# The surest first. Each sees only what those before it left unpaired.
_TESTS = (
    _Test(lambda each: (_banks_reference(each), each.cents), _within_reach, lambda record, credit: True),
    _Test(lambda each: (_banks_reference(each),), _within_reach, lambda record, credit: True),
    _Test(lambda each: (each.cents, _reference(each))),
    _Test(lambda each: (each.cents, each.call)),
    _Test(lambda each: (each.cents,), _within_an_hour),
    _Test(lambda each: (each.cents, AsOf.of(each.at).day)),
    _Test(lambda each: (each.cents,)),
    # Two amounts that differ by a fee share a band in one of these two.
    _Test(lambda each: (each.cents // (2 * _MOST_FEE),), fits=_is_less_a_fee),
    _Test(lambda each: ((each.cents + _MOST_FEE) // (2 * _MOST_FEE),), fits=_is_less_a_fee),
)


def pair(records: list[Reported], credits: list[Booked]) -> dict[int, int]:
    """By each record's id, the id of the credit that replaces it. Of several credits, that is the last."""
    pairs: dict[int, int] = {}
    credits = sorted(credits, key=lambda credit: (credit.at, credit.bank_reference))
    for test in _TESTS:
        groups = defaultdict[Hashable, tuple[list[Reported], list[Booked]]](lambda: ([], []))
        for record in records:
            if record.id not in pairs and None not in (key := test.key(record)):
                groups[key][0].append(record)
        taken = set(pairs.values())
        for credit in credits:
            if credit.id not in taken and (key := test.key(credit)) in groups:
                groups[key][1].append(credit)
        for alike, booked in groups.values():
            pairs.update(_pair_in_time(alike, booked, test))
    taken = set(pairs.values())
    unpaired = [record for record in records if record.id not in pairs and not record.is_reversed]
    unpaired.sort(key=lambda record: (record.at, record.reference, record.cents))
    return pairs | _pair_in_parts(unpaired, [credit for credit in credits if credit.id not in taken])


def _pair_in_parts(records: list[Reported], credits: list[Booked]) -> dict[int, int]:
    """Pairs one wire with the records of its parts, and then one record with the wires that make it up."""
    pairs = {}
    for credit, own_records in _made_up_of(credits, records):
        if all(_could_be(record, credit) for record in own_records):
            pairs.update({record.id: credit.id for record in own_records})
    taken = set(pairs.values())
    records = [record for record in records if record.id not in pairs]
    for record, own_credits in _made_up_of(records, [credit for credit in credits if credit.id not in taken]):
        if all(_could_be(record, credit) for credit in own_credits):
            pairs[record.id] = own_credits[-1].id
    return pairs


def _made_up_of(wholes: list[_Whole], parts: list[_Part]) -> Iterator[tuple[_Whole, list[_Part]]]:
    """Yields each whole with a few parts in a row, of its own day, that add up to it. No part is given twice."""
    if not wholes:
        return
    days = [AsOf.of(part.at).day for part in parts]
    runs = defaultdict[tuple[dt.date, int], deque[list[_Part]]](deque)
    for length in range(2, _MOST_PARTS + 1):
        for first in range(len(parts) - length + 1):
            if days[first] == days[first + length - 1]:
                run = parts[first : first + length]
                runs[days[first], sum(part.cents for part in run)].append(run)
    given: set[_Part] = set()
    for whole in wholes:
        fitting = runs[AsOf.of(whole.at).day, whole.cents]
        while fitting and not given.isdisjoint(fitting[0]):
            fitting.popleft()
        if fitting:
            given.update(fitting[0])
            yield whole, fitting[0]


def _pair_in_time(records: list[Reported], credits: list[Booked], test: _Test) -> Iterator[tuple[int, int]]:
    """Gives each credit, oldest first, the record whose span it is in and that would lapse soonest."""
    to_come = sorted(records, key=test.span, reverse=True)
    waiting: list[tuple[dt.datetime, dt.datetime, str, int, Reported]] = []
    for credit in credits:
        while to_come and test.span(to_come[-1])[0] <= credit.at:
            record = to_come.pop()
            heapq.heappush(waiting, (test.span(record)[1], record.at, record.reference, record.id, record))
        while waiting and waiting[0][0] < credit.at:
            heapq.heappop(waiting)
        if waiting and test.fits(waiting[0][-1], credit):
            yield heapq.heappop(waiting)[-1].id, credit.id
