"""Which entries reverse which, and which share an identity in a way that leaves them in doubt."""

import re
from collections import defaultdict, deque
from collections.abc import Sequence

from charges.bank.matching.terms import IGNORED, NOT_MEMBERS, Wire
from margin_admin.clock import AsOf

SAYS_REVERSAL = "revers|recall"
_REFERENCE = re.compile(r"\w(?:[\w\-./]*\w)?")
_Link = tuple[str, str]  # a kind of identifier, and its value


def references_reversed(remittance: str) -> list[str]:
    """The words that may be its original's reference, in a remittance such as "Reversal of FW-1"."""
    return _REFERENCE.findall(remittance) if re.search(SAYS_REVERSAL, remittance, re.IGNORECASE) else []


def originals_of(wires: Sequence[Wire]) -> dict[str, Wire]:
    """Each reversal's original, by the reversal's identity. They share an identifier, and their amounts cancel."""
    unreversed = defaultdict[tuple[_Link, int], deque[Wire]](deque)
    taken: set[str] = set()
    originals = {}
    for wire in _originals_first(wires):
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


def doubts(wires: Sequence[Wire], paired: set[str]) -> dict[str, str]:
    """Why some wires cannot count, given the others with their reference or UETR. `paired` have cancelled out."""
    sharing = defaultdict[_Link, list[Wire]](list)
    for wire in sorted(wires, key=lambda wire: (wire.booked_at, wire.identity)):
        is_explained = wire.decided and wire.decided.status in (IGNORED, NOT_MEMBERS)
        if wire.identity not in paired and not is_explained:
            for link in _identifiers(wire):
                sharing[link].append(wire)
    found: dict[str, str] = {}
    for (kind, _), (first, *others) in sharing.items():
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
    quoted = [("reference", word) for word in references_reversed(wire.remittance)]
    return (_links(wire) if wire.is_reversal else _identifiers(wire)) + quoted
