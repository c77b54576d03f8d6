"""What a delivery, a withdrawal or a decision does to the bank's entries. Nothing is stored."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass
from operator import attrgetter

import polars as pl

from charges.bank import loading
from charges.bank.matching.rule import match
from charges.bank.matching.terms import Verdict
from charges.bank.models import BankEntry
from charges.bank.reported import Reported, copy_onto
from charges.engine.inputs import Reference
from charges.feeds.bank.entries import account_key
from charges.feeds.book import Book
from charges.feeds.models import Delivery
from charges.feeds.parts import Part
from charges.feeds.store.book import reference_before, reference_of

Status = BankEntry.Status
_IDENTIFYING = {"accounts", "members", "relationships"}  # the reference data by which an entry is matched
_GONE = Verdict(Status.WITHDRAWN, "No stored file shows it as an entry of its own any more.")
_evidence = attrgetter("amount", "is_reversal", "remittance", "end_to_end_id", "counterparty", "counterparty_account")


@dataclass(frozen=True)
class Step:
    """One entry, with what the bank now says of it, and the verdict that is yet to be put on it."""

    entry: BankEntry
    was: BankEntry | None  # as it is stored
    verdict: Verdict


class Plan:
    """Some entries that are to be matched again, and what that would make of them and of their relatives."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._new: list[BankEntry] = []
        self._stored: dict[int, BankEntry] = {}
        self._was: dict[int, BankEntry] = {}
        self._gone: set[int] = set()
        self._afresh: set[int] = set()

    @classmethod
    def of_delivery(cls, book: Book, parts: Sequence[Part], edited: Collection[str]) -> "Plan":
        """For parts that are stored, and the feeds of reference data edited with them. `book` is as it will be."""
        plan = cls(book.reference)
        plan._follow(book, parts, is_withdrawal=False)
        if _IDENTIFYING & set(edited):
            plan.add(loading.entries_where(status=Status.WAITING))
        return plan

    @classmethod
    def of_withdrawal(cls, book: Book, parts: Sequence[Part], delivery: Delivery) -> "Plan":
        """For a delivery that is withdrawn, and its parts. `book` is as it will be."""
        plan = cls(book.reference)
        plan._follow(book, parts, is_withdrawal=True)
        resting_on_it = _matched_by_a_bank_account_in(delivery, book.reference)
        plan.add(resting_on_it)
        plan._afresh.update(entry.pk for entry in resting_on_it)
        return plan

    @property
    def is_empty(self) -> bool:
        return not self._new and not self._stored

    def add(self, entries: list[BankEntry]) -> None:
        """Adds stored entries. Change them only afterwards."""
        for entry in entries:
            if entry.pk not in self._stored:
                self._stored[entry.pk] = entry
                self._was[entry.pk] = copy(entry)

    def _follow(self, book: Book, parts: Sequence[Part], is_withdrawal: bool) -> None:
        frames = [part.load() for part in parts if part.feed == "bank"]
        if not frames:
            return
        pairs, gone = Reported.of(pl.concat(frames), book, is_withdrawal).with_records()
        self.add([record for _, record in pairs if record] + gone)
        self._gone.update(record.pk for record in gone)
        for entry, stored in pairs:
            record = stored or BankEntry()
            copy_onto(record, entry)
            if not stored:
                self._new.append(record)
            elif _evidence(record) != _evidence(self._was[record.pk]):
                self._afresh.add(record.pk)
        self.add(loading.waiting_for_other_entries())

    def steps(self) -> list[Step]:
        """The verdict on each entry, whether or not it differs from the stored one."""
        if self.is_empty:
            return []
        self.add(loading.relatives_of([*self._new, *self._stored.values(), *self._was.values()]))
        standing = [entry for key, entry in self._stored.items() if key not in self._gone] + self._new
        wires = [loading.wire_of(entry, keeps_its_match=entry.pk not in self._afresh) for entry in standing]
        directory = loading.directory_for(wires, self._reference)
        payouts = loading.payouts_for([*self._was.values(), *self._new], self._reference)
        verdicts = match(wires, directory, payouts)
        steps = [Step(self._stored[key], self._was[key], _GONE) for key in sorted(self._gone)]
        return steps + [Step(entry, self._was.get(entry.pk), verdicts[entry.identity]) for entry in standing]


def _matched_by_a_bank_account_in(delivery: Delivery, afterwards: Reference) -> list[BankEntry]:
    """The matched entries of a bank account that this delivery gave an account, and that its withdrawal takes away."""
    if not any(feed == "accounts" for _, feed, _ in delivery.contents):
        return []
    given = _bank_accounts(reference_of(delivery.reference)) - _bank_accounts(reference_before(delivery))
    taken_away = given - _bank_accounts(afterwards)
    found = []
    for entry in loading.entries_where(status=Status.MATCHED, account__in={code for code, _ in taken_away}):
        numbers = map(account_key, (entry.counterparty_account, entry.counterparty))
        if any((entry.account_id, number) in taken_away for number in numbers):
            found.append(entry)
    return found


def _bank_accounts(reference: Reference) -> set[tuple[str, str]]:
    rows = reference.accounts.select("account", "bank_account").iter_rows()
    return {(code, account_key(number)) for code, number in rows if number}
