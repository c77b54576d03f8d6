"""TreasuryDirect's FedInvest price list: securities and prices at once, with no header and no date."""

import re

import polars as pl

from charges.feeds.definitions import PRICES, SECURITIES, Feed
from charges.feeds.publishers.auctions import FLOATER_DURATION, floaters_apart
from charges.feeds.sources import Source
from margin_admin.errors import refuse_if
from margin_admin.tables.cells.values import Reading
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import ROW, Grid
from margin_admin.tables.table import Table, body_of, titles_of

_KINDS = {f"market_based_{kind}": kind for kind in ("bill", "note", "bond", "frn")} | {"tips": "tips"}
_COLUMNS = (
    Column("security", Kind.SECURITY),
    Column("kind", Kind.CHOICE, choices=_KINDS),
    Column("rate", Kind.FRACTION),
    Column("maturity", Kind.DATE),
    Column("call", Kind.TEXT, required=False),
    *(Column(name, Kind.PRICE, at_least=0) for name in ("buy", "sell", "end_of_day")),
)


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Returns the securities and prices of a FedInvest list, or nothing for any other sheet."""
    if not any(len(row) >= len(_COLUMNS) and row[1].upper().startswith("MARKET BASED") for row in grid.head):
        return []
    first = next(at for at, row in enumerate(grid.head) if row[1].upper().startswith(("MARKET BASED", "TIPS")))
    while first and re.fullmatch(r"912\w{6}", grid.head[first - 1][0]):
        first -= 1  # a row of an unknown type, which is to be named and not passed over
    body, notes = body_of(grid, first - 1, dict(enumerate(_COLUMNS)), headed=False)
    text = body.select(ROW, **{column.name: str(place) for place, column in enumerate(_COLUMNS)})
    reading = Reading(Table(grid.file, text, {}, grid.separator), source.hints.decimal)
    rows = reading.frame(_COLUMNS)
    refuse_if(reading.faults)

    floater = pl.col("kind") == "frn"
    securities = rows.select(
        ROW,
        "security",
        type=pl.when(pl.col("kind") == "tips").then(pl.lit("tips")).otherwise(pl.lit("treasury")),
        coupon=pl.when(~floater).then((pl.col("rate") * 100).round(10)).cast(pl.String),
        maturity=pl.col("maturity").cast(pl.String),
        duration=pl.when(floater).then(pl.lit(FLOATER_DURATION)),
    )
    quoted = pl.coalesce(pl.when(pl.col(name) > 0).then(name) for name in ("end_of_day", "sell", "buy"))
    prices = rows.select(ROW, "security", price=quoted.cast(pl.String)).drop_nulls("price")
    notes.append(
        f"{grid.file}: read as FedInvest, taking the end-of-day price, or where that is 0 the sell or buy price."
    )
    if prices.height < rows.height:
        notes.append(f"{grid.file}: {rows.height - prices.height} securities have no price.")
    found = [(SECURITIES, Table(grid.file, each, {})) for each in floaters_apart(securities)]
    return [*found, (PRICES, Table(grid.file, prices, {}, titles=titles_of(grid, first), notes=notes))]
