"""What the bank's rows need beyond their columns, whatever kind of file they came in."""

import polars as pl

from charges.feeds.bank.entries import entries_of
from charges.feeds.feed import Delivered
from margin_admin.errors import Fault, listed
from margin_admin.references import is_placeholder
from margin_admin.tables.faults import FILE, row_faults
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.table import Table
from margin_admin.words import counted

_REFERENCES = ("bank_reference", "uetr", "end_to_end_id", "transaction_reference", "part_of", "notification")
_NUMBERS = ("bank_reference", "transaction_reference", "counterparty_account", "bank_account")
_WITH_AN_EXPONENT = r"^\d([.,]\d+)?E\+\d+$|^\d[.,]\d+E\d+$"


def told_apart(frame: pl.DataFrame) -> pl.DataFrame:
    """Returns one file's rows with no placeholders, and with a number for each that looks like another."""
    for name in _REFERENCES:
        placeholders = [text for text in frame[name].unique().drop_nulls() if is_placeholder(text)]
        frame = frame.with_columns(pl.when(~pl.col(name).is_in(placeholders)).then(name))
    has_no_identity = pl.all_horizontal(pl.col("bank_reference", "uetr", "transaction_reference").is_null())
    said = [name for name in frame.columns if name not in (ROW, FILE, "notification")]
    number = pl.int_range(1, pl.len() + 1)
    in_a_batch = pl.when(pl.col("part_of").is_not_null()).then(number.over("part_of", "amount"))
    place = in_a_batch.when(has_no_identity).then(number.over(said)).otherwise(1)
    return frame.with_columns(pl.col("occurrence").fill_null(place))


def whole_numbers(frame: pl.DataFrame, table: Table) -> list[Fault]:
    """Refuses a reference or an account that a spreadsheet has shortened, and so made the same as others."""
    faults = []
    remedy = "Format the column as text, and export it again from its source."
    for name in _NUMBERS:
        if name in frame.columns:
            shortened = frame.filter(pl.col(name).str.contains(_WITH_AN_EXPONENT))
            faults += row_faults(shortened, name, "A spreadsheet has cut {} to its first digits.", remedy)
    return faults


def whole_cents(frame: pl.DataFrame, table: Table) -> list[Fault]:
    """Refuses a fraction of a cent, which no bank books."""
    faults = []
    for name in ("amount", "opening", "closing"):
        if name in frame.columns:
            amount = pl.col(name)
            broken = frame.filter((amount - amount.round(2)).abs() > 1e-6 + amount.abs() * 1e-15)
            faults += row_faults(broken, name, "{} has a fraction of a cent.", "Check its decimal mark.")
    return faults


def notes_on_entries(delivered: Delivered) -> list[str]:
    """Notes the entries that cannot be matched as they stand."""
    if not delivered.is_clean:
        return []
    entries = entries_of(delivered.rows.select(delivered.feed.names))
    notes = []
    if nameless := sum(not entry.is_identified for entry in entries):
        notes.append(f"The bank gives no reference or UETR for {counted(nameless, 'entry', 'entries')}.")
    if totals := [entry.bank_reference or "one with no reference" for entry in entries if entry.is_batch]:
        notes.append(f"Batches that came without their transactions: {listed(totals)}.")
    if doubted := [entry.bank_reference for entry in entries if entry.other_cents]:
        notes.append(f"The bank gives two different amounts for {listed(doubted)}.")
    return notes
