"""Closing prices with a row a date and a column a ticker."""

import re

import polars as pl

from charges.feeds.definitions import AS_OF, FEEDS, PRICES, YIELDS, Feed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.faults import HEADER
from margin_admin.tables.grid import ROW, Grid
from margin_admin.tables.table import Table, body_of, find_header, match
from margin_admin.tables.text import INVISIBLE, heading
from margin_admin.tables.values import NO_FIGURE

_NOT_TICKERS = {"price", "close", "adjclose", "volume", "bid", "ask", "factor", "time"}


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    dated = [at for at, row in enumerate(grid.head) if match(row, [AS_OF]) and sum(map(bool, row)) > 1]
    at = max(dated, key=lambda at: sum(map(bool, grid.head[at])), default=None)  # a title may start with Date too
    if at is None or source.feed not in (None, PRICES.name):
        return []
    header = grid.head[at]
    date = match(header, [AS_OF])[AS_OF.name]
    tickers = {place: cell for place, cell in enumerate(header) if place != date and cell}
    if {"open", "high", "low"} <= {heading(cell) for cell in header} and "security" not in match(
        header, PRICES.columns
    ):
        remedy = "Add a security column, or keep one column of closes headed by the ticker."
        raise Refusal(
            Fault("These are one security's daily bars, and the file does not say whose.", grid.file, remedy=remedy)
        )
    is_a_feed = any(
        all(column.name in match(header, feed.columns) for column in feed.columns if column.required)
        for feed in FEEDS.values()
        if feed is not YIELDS
    )
    named = find_header(grid, PRICES.columns)[1].keys() | find_header(grid, YIELDS.columns)[1].keys()
    if is_a_feed or "security" in named or ("price" in named and len(tickers) < 4):
        return []
    if len(named - {"as_of", "date", "price"}) > 1:
        return []
    if any(heading(ticker) in _NOT_TICKERS and not ticker.isupper() for ticker in tickers.values()):
        return []
    if not all(re.fullmatch(r"[\w^]{1,12}([./ =-]\w{1,3})?", ticker) for ticker in tickers.values()):
        return []
    said = source.feed or re.search("(?i)close|price", source.name)
    if not said and not all(ticker == ticker.upper() for ticker in tickers.values()):
        return []
    body, notes = body_of(grid, at, {date: AS_OF} | dict.fromkeys(tickers, Column("price", Kind.PRICE, required=False)))
    rows = (
        body.unpivot(
            [str(place) for place in tickers], index=[ROW, str(date)], variable_name="security", value_name="price"
        )
        .filter(~pl.col("price").str.strip_chars(INVISIBLE).str.to_lowercase().is_in(NO_FIGURE))
        .select(
            ROW,
            "price",
            pl.col("security").replace_strict({str(p): name for p, name in tickers.items()}),
            as_of=str(date),
        )
        .with_columns(pl.col("security").alias(HEADER))
    )
    notes.append(f"{grid.file}: read as closes of {len(tickers):,} securities, one to a column.")
    return [(PRICES, Table(grid.file, rows, {"as_of": header[date]}, grid.separator, notes=notes))]
