"""A fund's holdings as its issuer lists them, recognised by a ticker and a weight column."""

import re

import polars as pl

from charges.feeds.definitions import ACCOUNT, BASKETS, Feed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables import numbers
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.grid import ROW, Grid
from margin_admin.tables.table import Table, find_header, match, table_of
from margin_admin.tables.text import INVISIBLE, heading
from margin_admin.tables.values import BLANKS

_WEIGHTS = (
    "weighting,weightings,weight pct,percent of fund,of fund,of net assets,percent "
    "of net assets,of funds,portfolio weight,of tna"
)
_COLUMNS = (
    # Not "effective date", which a bond fund gives for each bond.
    Column("date", Kind.DATE, required=False, synonyms="as of,as of date,holdings date,business date,position date"),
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
_NOT_TICKERS = (
    "etf fund funds ark spdr us en csv xlsx tsv gz txt daily copy of as all new old final full data file list "
    "jan feb mar march apr april may jun june jul july aug sep sept oct nov dec"
)
_TICKER = r"^[A-Za-z0-9][A-Za-z0-9./-]{0,11}$"


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    if source.feed not in (None, BASKETS.name):
        return []
    at, places = find_header(grid, _COLUMNS)
    if "weight" not in places or not {"ticker", "cusip"} & places.keys() or match(grid.head[at], [ACCOUNT]):
        return []
    issuers = {"name", "asset_class"} & places.keys() or {"ticker", "cusip"} <= places.keys()
    if "etf" in places and (not issuers or {"etf", "security"} <= set(map(heading, grid.head[at]))):
        return []  # the feed's own layout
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
    whole = _whole(rows.filter(~is_cash))
    if whole > 10:
        table.headers["weight"] += " (%)"
    elif not grid.separator and 0.9 <= whole <= 1.1:  # a workbook holds 5% as 0.05, whatever its header says
        table.headers["weight"] = "weight"
    if "etf" in places and rows.select(_filled("etf").str.contains(_TICKER).all()).item():
        fund = pl.col("etf")
    else:
        fund = pl.lit(name := _fund(source, table.titles))
        table.notes.append(f"{grid.file}: read as the holdings of {name.upper()}.")
    dated = ["date"] if "date" in places else []
    table.rows = rows.filter(~is_cash).select(ROW, *dated, "weight", etf=fund, security=pl.coalesce(ticker, cusip))
    table.adds_up = True
    return [(BASKETS, table)]


def _filled(column: str) -> pl.Expr:
    cell = pl.col(column).str.strip_chars(INVISIBLE)
    return pl.when(~cell.str.to_lowercase().is_in(BLANKS)).then(cell)


def _whole(rows: pl.DataFrame) -> float:
    """What the weights of one basket add up to, as they are written."""
    both = numbers.readings(rows["weight"].str.strip_chars(INVISIBLE))
    keys = [name for name in ("date", "etf") if name in rows.columns]
    baskets = rows.select(keys).n_unique() if keys and rows.height else 1
    return float(both[numbers.proven(both) or numbers.POINT].sum()) / baskets


def _fund(source: Source, titles: list[str]) -> str:
    titled = (re.match(r"(?i)(?:fund )?ticker(?: symbol)?:?\s+(\S+)$", title) for title in titles)
    if named := next((found[1] for found in titled if found), source.hints.fund):
        return named
    words = [word for word in re.split(r"[\W_]+", source.name) if re.fullmatch("[A-Za-z]{2,5}", word)]
    tickers = [word for word in words if word.lower() not in _NOT_TICKERS.split()]
    # A lower-case word is a ticker only beside an issuer's name or "holdings".
    capitals = {word for word in tickers if word.isupper()}
    if len(found := capitals or set(tickers if re.search(r"(?i)holding|ishares|basket", source.name) else [])) == 1:
        return found.pop()
    remedy = "Give it with --fund or on the upload form, or put the ticker in the file's name."
    raise Refusal(Fault("The file does not say which fund these holdings are of.", source.name, remedy=remedy))
