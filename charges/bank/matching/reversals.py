"""Which entries reverse which, and which share an identity in a way that leaves them in doubt."""

import datetime as dt
import re
from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import pairwise

from charges.bank.matching.payouts import movements_quoted
from charges.bank.matching.terms import ASSIGNED, IGNORED, NOT_MEMBERS, Wire
from charges.calls.payments.pairing import REACH, is_a_fee
from charges.calls.wire_references import quoted_in
from margin_admin.clock import AsOf

SAYS_REVERSAL = "revers|recall"
MAY_QUOTE_AN_ORIGINAL = f"{SAYS_REVERSAL}|return"
_COUNTER = re.compile(r"\d{1,4}")  # so short a number may be anything
_REFERENCE = re.compile(r"\w(?:[\w\-./]*\w)?")
_Link = tuple[str, str]  # a kind of identifier, and its value


def takes_money_back(wire: Wire) -> bool:
    """Whether it is a debit that the bank marks as a reversal, that says it is one, or that quotes only a call."""
    if wire.is_credit or wire.reverses_nothing:
        return False
    quotes_a_call = bool(quoted_in(wire.text)) and not movements_quoted(wire)
    return quotes_a_call or _calls_itself_a_reversal(wire)


def _calls_itself_a_reversal(wire: Wire) -> bool:
    return wire.is_reversal or bool(re.search(SAYS_REVERSAL, wire.remittance, re.IGNORECASE))


def references_reversed(wire: Wire) -> list[str]:
    """What may be its original's reference, in a remittance such as "Reversal of FW-1". A debit need not say why."""
    words = _REFERENCE.findall(wire.remittance.upper())
    if not _calls_itself_a_reversal(wire):
        is_silent_credit = wire.is_credit and not re.search(MAY_QUOTE_AN_ORIGINAL, wire.remittance, re.IGNORECASE)
        if is_silent_credit or movements_quoted(wire):
            return []
        return [word for word in words if not _COUNTER.fullmatch(word)]
    return words + [" ".join(two) for two in pairwise(words)]


def originals_of(wires: Sequence[Wire], account_of: Callable[[Wire], str | None]) -> dict[str, Wire]:
    """Each reversal's original, by the reversal's identity. Their amounts cancel."""
    usable = _originals_first(wires)
    originals = _by_identifier(usable)
    paired = {*originals, *(original.identity for original in originals.values())}
    return originals | _by_account([wire for wire in usable if wire.identity not in paired], account_of)


def _by_identifier(wires: list[Wire]) -> dict[str, Wire]:
    unreversed = defaultdict[tuple[_Link, int], deque[Wire]](deque)
    taken: set[str] = set()
    originals = {}
    for wire in wires:
        original = None
        for link in _links_back(wire):
            candidates = unreversed[link, -wire.cents]
            while candidates and candidates[0].identity in taken:
                candidates.popleft()
            # A payer may give every wire the same identifier, which then tells nothing.
            if len(candidates) == 1 or (candidates and link[0] != "end to end"):
                original = candidates.popleft()
                break
        if original:
            taken.add(original.identity)
            originals[wire.identity] = original
        else:
            for link in _links(wire):
                unreversed[link, wire.cents].append(wire)
    return originals


def _by_account(wires: list[Wire], account_of: Callable[[Wire], str | None]) -> dict[str, Wire]:
    """Gives a reversal that quotes no original the last credit of its account and amount, in the days before it."""
    reversals = [wire for wire in wires if takes_money_back(wire) and _may_seek_a_credit(wire)]
    amounts = {-wire.cents for wire in reversals}
    credits = defaultdict[tuple[str | None, int], list[Wire]](list)
    for wire in sorted(wires, key=_earliest):
        if wire.cents in amounts and not wire.is_reversal and (account := account_of(wire)):
            credits[account, wire.cents].append(wire)
    originals = {}
    for wire in reversals:
        alike = credits[account_of(wire), -wire.cents]
        place = bisect_right(alike, wire.booked_at, key=_earliest) - 1
        if place >= 0 and wire.booked_at - alike[place].booked_at <= REACH and not (wire.uetr and alike[place].uetr):
            originals[wire.identity] = alike.pop(place)
    return originals


def _may_seek_a_credit(reversal: Wire) -> bool:
    """Whether nothing has been settled about it, except perhaps its account."""
    if reversal.decided:
        return reversal.decided.status == ASSIGNED and not reversal.decided.movement
    return not reversal.matched


def _earliest(wire: Wire) -> dt.datetime:
    """The earliest that it can have been booked."""
    return wire.booked_at if wire.is_timed else AsOf(AsOf.of(wire.booked_at).day, dt.time.min).instant


def doubts(wires: Sequence[Wire], paired: set[str]) -> dict[str, str]:
    """Why some wires cannot count, given the others with their reference or UETR. `paired` have cancelled out."""
    sharing = defaultdict[_Link, list[Wire]](list)
    for wire in sorted(wires, key=lambda wire: (wire.booked_at, wire.identity)):
        is_explained = wire.decided and wire.decided.status in (IGNORED, NOT_MEMBERS)
        if wire.identity not in paired and not is_explained:
            for link in _identifiers(wire):
                sharing[link].append(wire)
    found: dict[str, str] = {}
    for (kind, _), alike in sharing.items():
        largest = max(alike, key=lambda wire: wire.cents)
        fees = {wire.identity for wire in alike if is_a_fee(-wire.cents, largest.cents) and not takes_money_back(wire)}
        found |= dict.fromkeys(fees, f"It has the {kind} of {largest.label}, and may be the bank's fee for it.")
        first, *others = [wire for wire in alike if wire.identity not in fees]
        for other in others:
            found |= _doubts_between(first, other, kind)
    return found


def _doubts_between(first: Wire, later: Wire, kind: str) -> dict[str, str]:
    if first.cents == later.cents:
        return {later.identity: f"It has the {kind} and the amount of {first.label}, and may be the same money."}
    if first.cents == -later.cents or (first.is_credit != later.is_credit and later.decided):
        return {}  # people have said what the later one was
    has_two_references = kind == "UETR" and first.bank_reference and later.bank_reference
    if has_two_references and not (first.is_reversal or later.is_reversal):
        return {}  # a fee may quote the UETR of its payment
    found = {later.identity: f"It has the {kind} of {first.label}, with another amount."}
    if first.is_credit:  # money that has gone out is taken to have gone
        found[first.identity] = f"It has the {kind} of {later.label}, with another amount."
    return found


def _originals_first(wires: Sequence[Wire]) -> list[Wire]:
    """The wires that can be relied on, in time order, but with those that the bank marks as reversals last."""
    usable = []
    for wire in wires:
        is_usable = wire.decided.status != IGNORED if wire.decided else not wire.doubt
        if is_usable:
            usable.append(wire)

    def place(wire: Wire) -> tuple[object, ...]:
        # Of a credit and a debit on one day, with no time to go by, the debit is the reversal.
        part_of_day = 1
        if not wire.is_timed:
            part_of_day = 0 if wire.is_credit else 2
        return wire.is_reversal, AsOf.of(wire.booked_at).day, part_of_day, wire.booked_at, -wire.cents, wire.identity

    return sorted(usable, key=place)


def _identifiers(wire: Wire) -> list[_Link]:
    both = [("reference", wire.bank_reference), ("UETR", wire.uetr)]
    return [link for link in both if link[1]]


def _links(wire: Wire) -> list[_Link]:
    """What a reversal of this wire may quote."""
    return _identifiers(wire) + ([("end to end", wire.end_to_end_id)] if wire.end_to_end_id else [])


def _links_back(wire: Wire) -> list[_Link]:
    """What may lead from this wire to an original, the surest first."""
    if wire.reverses_nothing:
        return []
    quoted = [("reference", word) for word in references_reversed(wire)]
    return (_links(wire) if wire.is_reversal else _identifiers(wire)) + quoted
