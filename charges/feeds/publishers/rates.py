"""The New York Fed's reference rates; and the Treasury's bill rates, which download under the par curve's name."""

import polars as pl

from charges.feeds.definitions import DATE, REPO_RATES, Feed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import Grid
from margin_admin.tables.formats.text import heading
from margin_admin.tables.table import Table, find_header, table_of

_COLUMNS = (DATE, Column("rate_type", Kind.CODE), Column("rate", Kind.PERCENT, required=False))
_REPO_RATES = ("SOFR", "BGCR", "TGCR")


def refuse_bill_rates(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Refuses the Treasury's bill rates, and returns nothing for any other sheet."""
    if any("weeksbankdiscount" in heading(cell) for row in grid.head[:10] for cell in row[:20]):
        remedy = "Download the Daily Treasury Par Yield Curve Rates instead."
        raise Refusal(Fault("These are Treasury bill rates (bank discount), not par yields.", grid.file, remedy=remedy))
    return []


def reference_rates(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Returns the repo rate among the New York Fed's reference rates, or nothing for any other sheet."""
    if source.feed not in (None, REPO_RATES.name) or len(find_header(grid, _COLUMNS)[1]) < len(_COLUMNS):
        return []
    table = table_of(grid, _COLUMNS, strict=False)
    kind = pl.col("rate_type").str.strip_chars().str.to_uppercase()
    found = table.rows.select(kind.unique().sort()).to_series().to_list()
    if not (chosen := next((name for name in _REPO_RATES if name in found), None)):
        raise Refusal(Fault(f"It holds {listed(found)}, but no repo rate ({listed(_REPO_RATES)}).", grid.file))
    table.rows = table.rows.filter(kind == chosen).drop("rate_type")
    table.notes.append(f"{grid.file}: took {chosen} as the generic repo rate.")
    return [(REPO_RATES, table)]
