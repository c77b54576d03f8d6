"""The Treasury's auction files and the New York Fed's holdings, which list bills, notes and bonds."""

import polars as pl

from charges.feeds.definitions import SECURITIES, Feed
from charges.feeds.sources import Source
from margin_admin.tables.cells.values import NO_FIGURE
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import ROW, Grid
from margin_admin.tables.table import Table, find_header, table_of

_COLUMNS = (
    Column("security", Kind.SECURITY, synonyms="cusip"),
    Column("type", Kind.TEXT, synonyms="security type"),
    Column("maturity", Kind.DATE, synonyms="maturity date"),
    Column("coupon", Kind.PERCENT, required=False, synonyms="interest rate,int rate,coupon rate"),
    Column("tips", Kind.FLAG, required=False, synonyms="inflation index security,inflation indexed"),
    Column("floating", Kind.FLAG, required=False, synonyms="floating rate"),
)
_BILLS = ["bill", "bills", "cmb"]
_FLOATERS = ["frn", "frns"]
_KINDS = [*_BILLS, *_FLOATERS, "note", "notes", "bond", "bonds", "notesbonds"]
_OTHERS = {"agencydebts": "agency", "mbs": "mortgage", "cmbs": "mortgage"}
FLOATER_DURATION = "0.02"  # its rate resets weekly


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Returns the securities of an auction file or a list of holdings, or nothing for any other sheet."""
    if source.feed not in (None, SECURITIES.name):
        return []
    _, places = find_header(grid, _COLUMNS)
    if not {"security", "type", "maturity"} <= places.keys():
        return []
    kind = pl.col("type").str.to_lowercase().str.replace_all(r"[^a-z]", "")
    # Anyone can issue a note or a bond, so the CUSIP must be the Treasury's.
    is_the_treasurys = kind.is_in(_KINDS) & pl.col("security").str.contains(r"^\W*912")
    cells = grid.cells.select(**{name: str(places[name]) for name in ("security", "type")})
    if not cells.select(is_the_treasurys.any()).item():
        return []
    table = table_of(grid, _COLUMNS, strict=False)
    rows = table.rows.with_columns(pl.lit(None, pl.String).alias(c.name) for c in _COLUMNS if c.name not in places)
    is_floating = kind.is_in(_FLOATERS) | _says_yes("floating")
    coupon = pl.when(~pl.col("coupon").str.strip_chars().str.to_lowercase().is_in(NO_FIGURE)).then("coupon")
    rows = rows.select(
        ROW,
        "security",
        "maturity",
        type=pl.when(_says_yes("tips"))
        .then(pl.lit("tips"))
        .when(is_the_treasurys)
        .then(pl.lit("treasury"))
        .otherwise(kind.replace_strict(_OTHERS, default=pl.col("type"))),
        # A reopening that has only been announced has no rate of its own.
        coupon=pl.when(kind.is_in(_BILLS))
        .then(pl.lit("0"))
        .when(~is_floating)
        .then(pl.coalesce(coupon, coupon.drop_nulls().first().over("security"))),
        duration=pl.when(is_floating).then(pl.lit(FLOATER_DURATION)),
    )
    note = f"{grid.file}: read as Treasury securities. An auction's price is not today's, and is not read."
    notes = [*table.notes, note]
    apart = floaters_apart(rows)
    return [(SECURITIES, Table(grid.file, each, table.headers, grid.separator, notes=notes)) for each in apart]


def floaters_apart(securities: pl.DataFrame) -> list[pl.DataFrame]:
    """Splits off the floaters, which alone are given a duration, so that any other's stored duration is kept."""
    fixed = securities.filter(pl.col("duration").is_null()).drop("duration")
    floating = securities.drop_nulls("duration")
    return [rows for rows in (fixed, floating) if rows.height]


def _says_yes(column: str) -> pl.Expr:
    return pl.col(column).str.contains(r"(?i)^\s*(yes|y|true)\s*$").fill_null(False)
