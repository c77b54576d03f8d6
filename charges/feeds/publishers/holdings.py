"""A fund's holdings as its issuer lists them, recognised by a ticker and a weight column."""

import re

import polars as pl

from charges.feeds.definitions import BASKETS, DATE, Feed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables import numbers
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.grid import ROW, Grid
from margin_admin.tables.table import Table, find_header, table_of
from margin_admin.tables.text import INVISIBLE
from margin_admin.tables.values import BLANKS

_WEIGHTS = (
    "weighting,weightings,weight pct,percent of fund,of fund,of net assets,percent "
    "of net assets,of funds,portfolio weight,of tna"
)
_COLUMNS = (
    Column("date", Kind.DATE, required=False, synonyms=DATE.synonyms),
    Column("etf", Kind.SECURITY, required=False, synonyms="fund ticker,etf ticker,fund"),
    Column(
        "ticker", Kind.SECURITY, required=False, synonyms="holding ticker,stock ticker,symbol,ticker symbol,security"
    ),
    Column("cusip", Kind.SECURITY, required=False, synonyms="security identifier,identifier,isin"),
    Column("name", Kind.TEXT, required=False, synonyms="company,security name,holding,holdings,description"),
    Column("asset_class", Kind.TEXT, required=False, synonyms="class of shares,security type,asset type"),
    Column("weight", Kind.FRACTION, synonyms=_WEIGHTS),
)
_NOT_SECURITIES = r"(?i)cash|money market|future|currency|forward|\bfx\b|swap|collateral"
_CASH_NAMES = (
    r"(?i)\bcash\b|u\.?s\.? dollar|money m(ar)?ke?t|trsy oblig|govt? (cash|money)|\bfuture|e-?mini|other assets"
)
_NOT_TICKERS = {"ETF", "FUND", "ARK", "SPDR", "US", "EN", "CSV", "XLSX", "TSV", "GZ", "TXT", "DAILY", "COPY", "OF"}


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    if source.feed not in (None, BASKETS.name):
        return []
    _, places = find_header(grid, _COLUMNS)
    own = "etf" in places and not {"name", "asset_class"} & places.keys() and not {"ticker", "cusip"} <= places.keys()
    if own or "weight" not in places or not {"ticker", "cusip"} & places.keys():
        return []
    table = table_of(grid, _COLUMNS, strict=False)
    rows = table.rows.with_columns(pl.lit(None, pl.String).alias(c.name) for c in _COLUMNS[2:] if c.name not in places)
    ticker, cusip = _filled("ticker").str.replace(r" U[A-Z]$", ""), _filled("cusip")  # less a Bloomberg exchange code
    unnamed = ticker.is_null() | ticker.str.contains(r"(?i)^\$?(cash.+|usd)$")
    is_cash = (
        pl.col("asset_class").str.contains(_NOT_SECURITIES).fill_null(False)
        | (unnamed & pl.col("name").str.contains(_CASH_NAMES).fill_null(False))
        | (unnamed & cusip.is_null())
    )
    if (
        left_out := rows.filter(is_cash)
        .select(pl.coalesce("name", "ticker", pl.format("row {}", ROW)))
        .to_series()
        .to_list()
    ):
        table.notes.append(f"{grid.file}: left out cash, futures and unnamed lines: {listed(left_out)}.")
    if _in_percent(rows["weight"]):
        table.headers["weight"] += " (%)"
    fund = pl.col("etf") if "etf" in places and not source.hints.fund else pl.lit(_fund(source, table.titles))
    dated = ["date"] * ("date" in places)
    table.rows = rows.filter(~is_cash).select(ROW, *dated, "weight", etf=fund, security=pl.coalesce(ticker, cusip))
    table.adds_up = True
    return [(BASKETS, table)]


def _filled(column: str) -> pl.Expr:
    cell = pl.col(column).str.strip_chars(INVISIBLE)
    return pl.when(~cell.str.to_lowercase().is_in(BLANKS)).then(cell)


def _in_percent(weights: pl.Series) -> bool:
    both = numbers.readings(weights.str.strip_chars(INVISIBLE))
    return both[numbers.proven(both) or numbers.POINT].sum() > 10


def _fund(source: Source, titles: list[str]) -> str:
    titled = (re.match(r"(?i)(?:fund )?ticker(?: symbol)?:?\s+(\S+)$", title) for title in titles)
    if named := source.hints.fund or next((found[1] for found in titled if found), None):
        return named
    words = [word for word in re.split(r"[\W_]+", source.name) if re.fullmatch("[A-Za-z]{2,5}", word)]
    tickers = [word for word in words if word.upper() not in _NOT_TICKERS]
    # A lower-case word is a ticker only beside an issuer's name or "holdings".
    capitals = {word for word in tickers if word.isupper()}
    if len(found := capitals or set(tickers if re.search(r"(?i)holding|ishares|basket", source.name) else [])) == 1:
        return found.pop()
    remedy = "Give it with --fund or on the upload form, or put the ticker in the file's name."
    raise Refusal(Fault("The file does not say which fund these holdings are of.", source.name, remedy=remedy))
