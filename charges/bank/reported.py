"""What the bank's files say of the entries that some rows bear on. The rest of the history is not read."""

import datetime as dt
from dataclasses import dataclass

import polars as pl

from charges.bank.loading import having
from charges.bank.models import BankEntry
from charges.feeds.bank.entries import Entry, entries_of
from charges.feeds.book import ALWAYS, Book
from margin_admin.clock import AsOf
from margin_admin.units import Unit, dollars, show

_LINKS = ("bank_reference", "uetr", "transaction_reference", "part_of", "notification")
_LOOK_BACK = dt.timedelta(days=7)  # for rows that only a batch or a notification links


@dataclass(frozen=True)
class Reported:
    """The entries that some rows bear on, before and after those rows come or go."""

    before: list[Entry]
    after: list[Entry]

    @classmethod
    def of(cls, rows: pl.DataFrame, book: Book, is_withdrawal: bool) -> "Reported":
        """`book` is as it will be."""
        related = _related(rows, book)
        if is_withdrawal:
            return cls(entries_of(pl.concat([related, rows])), entries_of(related))
        return cls(entries_of(related.join(rows, on=rows.columns, how="anti")), entries_of(related))

    def with_records(self) -> tuple[list[tuple[Entry, BankEntry | None]], list[BankEntry]]:
        """Each entry with its record, if it has one; and the records that are left with no entry."""
        records = having("identity", {entry.identity for entry in [*self.before, *self.after]})
        unclaimed = {record.identity: record for record in records}
        # An entry's name changes when a file gives it a reference, or the file that did is withdrawn.
        was_called = {name: entry.identity for entry in self.before for name in entry.names}
        kept = {entry.identity for entry in self.after}
        pairs = []
        for entry in self.after:
            former = {was_called.get(name, name) for name in entry.names} - kept | {entry.identity}
            own = [unclaimed[name] for name in former if name in unclaimed]
            record = min(own, key=_most_settled_first, default=None)
            if record:
                del unclaimed[record.identity]
            pairs.append((entry, record))
        return pairs, list(unclaimed.values())


def _most_settled_first(record: BankEntry) -> tuple[bool, bool, int]:
    return not record.proposal_id, not record.account_id, record.pk


def copy_onto(record: BankEntry, entry: Entry) -> None:
    """Gives a record all that the bank says of its entry."""
    record.identity = entry.identity
    # One with only a date has been booked by the time that it is reported, and so has one whose clock runs fast.
    record.booked_at = min(entry.booked_at.instant, record.received_at)
    record.is_timed = not entry.booked_at.is_close
    record.amount = dollars(entry.cents)
    record.bank_reference = entry.bank_reference
    record.uetr = entry.uetr
    record.end_to_end_id = entry.end_to_end_id
    record.is_reversal = entry.is_reversal
    record.remittance = entry.remittance
    record.counterparty = entry.counterparty
    record.counterparty_account = entry.counterparty_account
    record.house_account = entry.house_account
    record.doubt = _doubt_of(entry)


def _doubt_of(entry: Entry) -> str:
    if entry.other_cents:
        amounts = " and ".join(show(dollars(cents), Unit.DOLLARS) for cents in (entry.cents, *entry.other_cents[:3]))
        return f"The bank gives it more than one amount: {amounts}. Withdraw the file that is wrong."
    if entry.is_batch:
        return "It is the total of a batch, whose transactions have not been delivered."
    if not entry.is_identified:
        return "It has no bank reference or UETR, so it cannot be told from a repeat."
    return ""


def _related(rows: pl.DataFrame, book: Book) -> pl.DataFrame:
    """The book's rows that share a link with these, or with one that does, and so on."""
    first = rows["booked_at"].dt.date().sort()[0]
    while True:
        recent = book.between("bank", AsOf(first - _LOOK_BACK, dt.time.min), ALWAYS)
        related = _linked(rows, recent)
        links = _links_in(pl.concat([rows, related]))
        records = having("bank_reference", links) + having("uetr", links)
        earliest = min((AsOf.of(record.booked_at).day for record in records), default=first)
        if earliest >= first:
            return related
        first = earliest


def _linked(rows: pl.DataFrame, recent: pl.DataFrame) -> pl.DataFrame:
    # A row with no link is told from its like by all that it says, and so by its time.
    has_no_link = pl.all_horizontal(pl.col(_LINKS) == "")
    is_alike = has_no_link & pl.col("booked_at").is_in(rows["booked_at"].implode())
    links = _links_in(rows)
    while True:
        found = recent.filter(is_alike | pl.any_horizontal(pl.col(_LINKS).is_in(list(links))))
        more = links | _links_in(found)
        if more == links:
            return found
        links = more


def _links_in(rows: pl.DataFrame) -> set[str]:
    links: set[str] = set()
    for column in _LINKS:
        links.update(rows[column])
    return links - {""}
