"""The bank's entries, each once. A row of the feed is one sighting of an entry, and several files may show the same."""

import datetime as dt
import hashlib
import re
from collections import defaultdict
from dataclasses import astuple, dataclass, replace

import polars as pl

from margin_admin.clock import AsOf
from margin_admin.units import cents

_TEXTS = (
    "bank_reference",
    "uetr",
    "end_to_end_id",
    "remittance",
    "counterparty",
    "counterparty_account",
    "house_account",
)


@dataclass(frozen=True)
class Entry:
    """One credit or debit, from all the files that show it."""

    identity: str
    names: frozenset[str]  # every identity that it could have had with fewer files. No other entry has any of them
    is_identified: bool  # by the bank. If not, its identity is made from what it says
    booked_at: AsOf
    cents: int  # negative goes out
    other_cents: tuple[int, ...]  # other amounts that files give it, which put it in doubt
    is_batch: bool  # a total whose transactions are not known
    is_reversal: bool
    bank_reference: str
    uetr: str
    end_to_end_id: str
    remittance: str  # where the bank ended a line, which may be within a word, there is a line break
    counterparty: str
    counterparty_account: str
    house_account: str


@dataclass(frozen=True, order=True)
class _Sighting:
    """A row of the feed."""

    booked_at: dt.datetime
    bank_reference: str
    amount: float
    remittance: str
    counterparty: str
    counterparty_account: str
    house_account: str
    uetr: str
    end_to_end_id: str
    transaction_reference: str
    is_reversal: bool
    is_batch: bool
    part_of: str
    notification: str
    occurrence: int

    @property
    def cents(self) -> int:
        return cents(self.amount)

    @property
    def side(self) -> str:
        """Part of every name, since a reversal may carry its original's references."""
        return "debit" if self.amount < 0 else "credit"

    @property
    def own_name(self) -> str:
        """The name that the bank's reference gives it, or "" if it has none."""
        return f"{self.side} {self.bank_reference}" if self.bank_reference else ""

    @property
    def links(self) -> list[str]:
        """Its other names. Each has the amount, since a fee may quote the references of its payment."""
        links = []
        if self.uetr:
            links.append(f"{self.side} UETR {self.uetr} of {self.cents}")
        if self.transaction_reference:
            links.append(f"{self.side} transaction {self.transaction_reference} of {self.cents}")
        if self.part_of:
            links.append(f"{self.side} batch {self.part_of} of {self.cents} #{self.occurrence}")
        return links

    @property
    def description(self) -> str:
        """A name for a row that has no other. The same row in another file has the same."""
        said = astuple(replace(self, notification=""))
        return f"{self.side} unidentified {hashlib.sha256(repr(tuple(map(str, said))).encode()).hexdigest()[:32]}"


_Groups = dict[str, list[_Sighting]]  # the sightings of each entry, by its identity


def entries_of(rows: pl.DataFrame) -> list[Entry]:
    """Returns the entries that these rows of the feed show, in time order. The order of the rows changes nothing."""
    sightings = sorted({_Sighting(**row) for row in rows.iter_rows(named=True)})
    groups = _by_reference(sightings)
    holders = _join_the_rest(sightings, groups)
    names = defaultdict[str, set[str]](set)
    for link, identity in holders.items():
        names[identity].add(link)
    entries = []
    for identity, own in groups.items():
        entries.append(_entry(identity, names[identity], sorted(own)))
    entries = _without_detailed_totals(entries, groups)
    return sorted(entries, key=lambda entry: (entry.booked_at, entry.identity))


def account_key(text: str | None) -> str:
    """Returns a bank account's number in one spelling: no spaces or marks, and no zeros for a spreadsheet to lose."""
    return re.sub(r"[\W_]", "", text or "").upper().lstrip("0")


def _by_reference(sightings: list[_Sighting]) -> _Groups:
    """Groups the sightings that have the reference of a whole entry. Two such references are two entries."""
    groups: _Groups = {}
    for sighting in sightings:
        if sighting.own_name and not sighting.part_of:
            groups.setdefault(sighting.own_name, []).append(sighting)
    return groups


def _join_the_rest(sightings: list[_Sighting], groups: _Groups) -> dict[str, str]:
    """Adds each other sighting to the entry that shares a name with it, or as a new one. Returns whose each name is."""
    holders: dict[str, str] = {}
    for identity, own in groups.items():
        for sighting in own:
            for name in (identity, *sighting.links):
                holders.setdefault(name, identity)
    rest = [sighting for sighting in sightings if sighting.part_of or not sighting.own_name]
    # Those with most names go first, so that they can join two files that share none.
    for sighting in sorted(rest, key=lambda each: (not each.own_name, -len(each.links))):
        names = [name for name in (sighting.own_name, *sighting.links) if name] or [sighting.description]
        identity = next((holders[name] for name in names if name in holders), names[0])
        groups.setdefault(identity, []).append(sighting)
        for name in names:
            holders.setdefault(name, identity)
    return holders


def _entry(identity: str, names: set[str], own: list[_Sighting]) -> Entry:
    amounts = sorted({sighting.cents for sighting in own})
    texts = {name: max((getattr(sighting, name) for sighting in own), key=len) for name in _TEXTS}
    texts["remittance"] = _all_remittance(own)
    is_detailed = any(sighting.notification and not sighting.is_batch for sighting in own)
    return Entry(
        identity=identity,
        names=frozenset(names),
        is_identified=bool(own[0].own_name or own[0].links),
        booked_at=AsOf.of(own[0].booked_at),
        cents=amounts[0],  # in doubt, the least came in and the most went out
        other_cents=tuple(amounts[1:]),
        is_batch=any(sighting.is_batch for sighting in own) and not is_detailed,
        is_reversal=any(sighting.is_reversal for sighting in own),
        **texts,
    )


def _all_remittance(own: list[_Sighting]) -> str:
    """Returns all that the files say, so that two which name different accounts are seen to."""
    texts = {sighting.remittance for sighting in own}
    for sighting in own:
        if sighting.is_reversal and sighting.transaction_reference not in ("", sighting.bank_reference):
            texts.add(f"Transaction {sighting.transaction_reference}")  # it may be the original's reference
    said = ""
    for text in sorted(texts, key=lambda text: (-len(text), text)):
        if text not in said:
            said = f"{said}; {text}".removeprefix("; ")
    return said


def _without_detailed_totals(entries: list[Entry], groups: _Groups) -> list[Entry]:
    """Leaves out each batch's total whose transactions are known. One that they do not add up to is in doubt."""
    of_batches = defaultdict[str, dict[str, int]](dict)
    of_notifications = defaultdict[str, dict[str, int]](dict)
    for entry in entries:
        for sighting in groups[entry.identity]:
            if sighting.part_of:
                of_batches[sighting.part_of][entry.identity] = entry.cents
            if sighting.notification and not entry.is_batch:
                of_notifications[sighting.notification][entry.identity] = entry.cents

    kept = []
    for entry in entries:
        parts = of_batches.get(entry.bank_reference, {})
        total = sum(part for part in parts.values() if part * entry.cents > 0)  # the others may be its reversal's
        if total and entry.identity not in parts:
            if entry.cents in (total, sum(parts.values())) and not entry.other_cents:
                continue
            entry = replace(entry, is_batch=True, other_cents=(*entry.other_cents, total))
        elif entry.is_batch:
            details = [of_notifications.get(sighting.notification) for sighting in groups[entry.identity]]
            if any(each and sum(each.values()) == entry.cents for each in details):
                continue
        kept.append(entry)
    return kept
