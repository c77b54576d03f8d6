"""From a delivery's camt files to tables of the bank's two feeds."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import polars as pl

from charges.feeds.bank.camt.bookings import BOOKED, Booking, Transaction, as_parts
from charges.feeds.bank.camt.document import DOLLARS, fault_at
from charges.feeds.bank.camt.packing import unpacked
from charges.feeds.bank.camt.reports import NOTIFICATION, STATEMENT, Report, reports_in
from charges.feeds.bank.camt.statements import Statement, faults_of, statements_of
from charges.feeds.definitions import BANK, BANK_STATEMENTS, Feed
from charges.feeds.sources import Source
from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.table import Table
from margin_admin.units import dollars
from margin_admin.words import counted

_Row = dict[str, Any]
_AS_THEY_ARE = [each.name for each in fields(Transaction) if each.name != "cents"]


@dataclass
class _File:
    """What one delivered file comes to."""

    entries: list[_Row] = field(default_factory=list)
    closings: list[_Row] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)  # entries, by status
    notes: list[str] = field(default_factory=list)


def tables_of(sources: list[Source]) -> list[tuple[Feed, Table]]:
    """Returns each file's tables, whose rows are numbered by line, or refuses them with all their faults.

    The files are read together, since a statement's pages may come apart.
    """
    reports, faults = _reports_of(sources)
    files = {source.name: _File() for source in sources}
    seen = Counter[tuple[Any, ...]]()
    for statement in statements_of(reports):
        faults += faults_of(statement)
        for page in statement.pages:
            file = files[page.source]
            file.left_out.update(booking.status for booking in page.bookings if booking.status != BOOKED)
            try:
                file.entries += _entries(page, statement, seen)
            except Refusal as refusal:
                faults += refusal.faults
        _add_closing(statement, files[statement.pages[-1].source])
    refuse_if(faults)

    tables = []
    for name, file in files.items():
        if file.left_out:
            statuses = listed(f"{count:,} {status}" for status, count in sorted(file.left_out.items()))
            number = counted(file.left_out.total(), "entry", "entries")
            file.notes.append(f"{name}: left out {number} that the bank has not booked in dollars: {statuses}.")
        tables.append((BANK, _table(BANK, name, file.entries, file.notes)))
        if file.closings:
            tables.append((BANK_STATEMENTS, _table(BANK_STATEMENTS, name, file.closings, [])))
    return tables


def _reports_of(sources: list[Source]) -> tuple[list[Report], list[Fault]]:
    reports = []
    faults = []
    allowance = Allowance()
    for source in sources:
        try:
            for file, content in unpacked(source.content, source.name, allowance):
                try:
                    reports += reports_in(content, file, source.name)
                except Refusal as refusal:
                    faults += refusal.faults
        except Refusal as refusal:
            faults += refusal.faults
    return reports, faults


def _entries(page: Report, statement: Statement, seen: Counter[tuple[Any, ...]]) -> Iterator[_Row]:
    """Yields a row for each booked transaction. `seen` counts the rows that only their number tells apart."""
    for booking, transaction in _with_split_batches(page):
        if not transaction.cents:
            continue
        booked_at = booking.booked_at or _latest_time(page, statement, booking)
        if page.kind == NOTIFICATION and not transaction.is_batch:
            transaction = replace(transaction, notification=page.message)
        likeness: tuple[Any, ...] = ()
        if transaction.part_of:
            likeness = (id(statement), transaction.part_of, transaction.cents)  # each statement numbers it afresh
        elif not (transaction.bank_reference or transaction.uetr):
            likeness = (statement.pages[0].file, page.copy, page.account, booked_at, transaction)
        seen[likeness] += 1
        row = {name: getattr(transaction, name) for name in _AS_THEY_ARE}
        yield row | {
            ROW: booking.line,
            "booked_at": booked_at,
            "amount": dollars(transaction.cents),
            "house_account": page.account,
            "occurrence": seen[likeness] if likeness else 1,
        }


def _with_split_batches(page: Report) -> Iterator[tuple[Booking, Transaction]]:
    """Yields each transaction. Some banks list a batch as entries that all have its reference, and one of their own."""
    sharing = defaultdict[tuple[str, int], list[Booking]](list)
    for booking in dict.fromkeys(page.booked):
        if len(booking.transactions) == 1 and (reference := booking.transactions[0].bank_reference):
            sharing[reference, booking.side].append(booking)
    parts: dict[Booking, Transaction] = {}
    for (reference, _), bookings in sharing.items():
        if len(bookings) > 1:
            own = as_parts([booking.transactions[0] for booking in bookings], reference)
            if all(part.bank_reference or part.uetr for part in own):
                parts.update(zip(bookings, own, strict=True))
    batches = set()
    for booking in page.booked:
        if booking in batches:  # listed again, so its transactions must not be numbered on
            continue
        transactions = (parts[booking],) if booking in parts else booking.transactions
        if transactions[0].part_of:
            batches.add(booking)
        for transaction in transactions:
            yield booking, transaction


def _latest_time(page: Report, statement: Statement, booking: Booking) -> AsOf:
    """Returns the time by which an entry that has no date must have been booked."""
    if closing := statement.closing:
        return closing.at
    if page.created_at:
        return page.created_at
    raise Refusal(fault_at(page.file, booking.line, "This entry has no booking date, and its report has no date."))


def _add_closing(statement: Statement, file: _File) -> None:
    last = statement.pages[-1]
    opening, closing = statement.opening, statement.closing
    if last.currency != DOLLARS:
        file.notes.append(f"{last.file}: left out {statement.label}, which is in {last.currency}.")
    elif statement.lacks_pages:
        pages = listed(page.page for page in statement.pages)
        file.notes.append(f"{last.file}: {statement.label} may have more pages than those that came: {pages}.")
    elif last.kind == STATEMENT and not (opening and closing):
        lacking = "opening balance (OPBD or PRCD)" if closing else "closing balance (CLBD)"
        file.notes.append(f"{last.file}: {statement.label} has no {lacking}, so its entries could not be added up.")
    if closing and not last.goes_on and (opening or last.is_a_page or last.kind == STATEMENT):
        row = {ROW: last.line, "closed_at": closing.at, "house_account": last.account, "statement": last.name}
        file.closings.append(row | {"opening": opening and dollars(opening.cents), "closing": dollars(closing.cents)})


def _table(feed: Feed, file: str, rows: list[_Row], notes: list[str]) -> Table:
    """Returns the rows as text, so that their values are spelt just as a CSV's would be."""
    columns = [pl.Series(ROW, [row[ROW] for row in rows], pl.UInt32)]
    for name in feed.names:
        columns.append(pl.Series(name, [None if row[name] is None else str(row[name]) for row in rows], pl.String))
    return Table(file, pl.DataFrame(columns), {}, notes=notes)
