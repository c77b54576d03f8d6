"""Files that read well but cannot mean what they say."""

import polars as pl

from charges.feeds.definitions import Feed
from charges.feeds.readers import misleading_titles
from margin_admin.errors import Fault
from margin_admin.tables.faults import row_faults
from margin_admin.tables.table import Table


def faults(feed: Feed, frame: pl.DataFrame, table: Table) -> list[Fault]:
    own = [fault for check in feed.file_checks for fault in check(frame, table)]
    return _foreign(feed, frame, table) + misleading_titles.faults(feed, frame, table) + own


def notes(feed: Feed, table: Table) -> list[str]:
    return [note for find in feed.file_notes for note in find(table)]


def _foreign(feed: Feed, frame: pl.DataFrame, table: Table) -> list[Fault]:
    name = next((name for name in ("currency", "ccy") if name in table.extra), None)
    if not name or not feed.dated_by or not feed.in_dollars:
        return []
    rows = frame.with_columns(currency=table.extra[name].str.strip_chars().str.to_uppercase())
    foreign = rows.filter(pl.col("currency").str.contains("^[A-Z]{3}$") & (pl.col("currency") != "USD"))
    return row_faults(foreign, "currency", "The row is in {}, and every figure is taken as dollars.", "Convert it.")
