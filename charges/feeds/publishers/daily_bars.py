"""One security's daily bars, as Yahoo, Nasdaq, Investing.com and others give them. Only the file's name says whose."""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from charges.feeds.definitions import PRICES, Feed
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal
from margin_admin.tables.cells.dates import proven_order, read_moment
from margin_admin.tables.cells.values import NO_FIGURE
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import Grid
from margin_admin.tables.formats.text import INVISIBLE, heading
from margin_admin.tables.table import Table, find_header, match, table_of

_AS_OF, _SECURITY = PRICES.columns[:2]
_WHEN = Column("as_of", Kind.AS_OF, synonyms=f"{_AS_OF.synonyms},time")
# The close as traded comes first: an adjusted one has had the dividends taken out too.
_CLOSE = Column(
    "close",
    Kind.PRICE,
    required=False,
    synonyms="close last,4 close,closing price,close price,last,last price,latest,price,adj close,adjusted close",
)
_RANGE = re.compile(r"\d?(open|high|low)(price)?")
_OTHER_FIELDS = re.compile(r"(adj|adjusted)close|volume|vol|change|chg|")
_TICKER = re.compile(r"[A-Z]{1,5}(?:\.[A-Z]{1,2}|-[A-Z])?")
_ENDING = re.compile(r"(?i)( ?\(\d+\))?(\.(csv|tsv|txt|tab|xlsx|xlsm|parquet|gz))+$")
_WORD = re.compile(r"[A-Za-z0-9]+(?:\.[A-Za-z]{1,2}\b|-[A-Za-z](?![A-Za-z0-9]))?")
_STOOQ_ENDING = re.compile(r"(?i)[._]us(_d)?$")
_NOT_TICKERS = (
    "price close daily data stock quote chart bars eod ohlc ohlcv hist adj full copy of to new old final all file "
    "us usd etf fund nyse amex arca bats cboe xnas xnys arcx dly yahoo stooq wsj "
    "jan feb mar march apr april may jun june jul july aug sep sept oct nov dec"
)
_TIME_OF_DAY = r"[ T]+\d{1,2}:\d\d.*$"
_FEW_ROWS = 4
_LONG_WEEKEND = 4  # days


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Returns the closes among one security's bars, or nothing for any other sheet."""
    if source.feed not in (None, PRICES.name) or (source.hints.fund and not source.feed):
        return []
    chosen = tuple((_CLOSE.name if ours == "price" else ours, theirs) for ours, theirs in grid.chosen)
    grid = replace(grid, chosen=chosen)  # an answer names the feed's column
    at, places = find_header(grid, (_WHEN, _CLOSE))
    if len(places) < 2 or match(grid.head[at], [_SECURITY]):
        return []
    others = [heading(cell) for place, cell in enumerate(grid.head[at]) if place not in places.values()]
    has_range = sum(bool(_RANGE.fullmatch(name)) for name in others) >= 3
    ticker = ticker_in(source.name)
    if not has_range and not (ticker and all(map(_OTHER_FIELDS.fullmatch, others))):
        return []
    if not ticker:
        problem = "These are one security's daily bars, and the file does not say whose."
        remedy = "Name the file for its ticker, as in prices_ACME.csv, or add a security column."
        raise Refusal(Fault(problem, grid.file, remedy=remedy))

    table = table_of(grid, (_WHEN, _CLOSE), strict=False)
    close = table.headers["price"] = table.headers.pop("close")
    is_priced = ~table.rows["close"].str.strip_chars(INVISIBLE).str.to_lowercase().is_in(NO_FIGURE).fill_null(True)
    table.rows = table.rows.filter(is_priced).rename({"close": "price"})
    table.extras = [replace(extra, cells=extra.cells.filter(is_priced)) for extra in table.extras]
    table.rows = table.rows.with_columns(as_of=_days(table.rows["as_of"]), security=pl.lit(ticker))
    if has_range:
        _refuse_longer_bars(table)
    table.notes.append(f"{grid.file}: read {close} as the closes of {ticker}.")
    # Any short word in lower case could pass for a ticker, so that one must be listed.
    table.is_guessed = not (source.feed and ticker in source.name)
    return [(PRICES, table)]


def ticker_in(file: str) -> str | None:
    """Returns the one ticker in a file's name. A word such as Ford is a company's name, and may be another's ticker."""
    stem = _STOOQ_ENDING.sub("", _ENDING.sub("", file))
    words = [word for word in _WORD.findall(stem.replace("_", " ")) if _TICKER.fullmatch(word.upper())]
    if _TICKER.fullmatch(stem):
        return stem
    words = [word for word in words if word.lower() not in _NOT_TICKERS.split()]
    found = [word for word in words if word.isupper()] or [word for word in words if word.islower()]
    if len(found) == 1 or (found and found[0].isupper() and stem.startswith(found[0])):
        return found[0].upper()
    return None


def _days(stamps: pl.Series) -> pl.Series:
    """Returns the bars' dates without their times, if there is one bar a day: many are stamped with the opening."""
    stamps = stamps.str.strip_chars(INVISIBLE)
    if stamps.str.contains(r"^[0-9]{9,10}$").all():  # seconds since 1970
        stamps = pl.from_epoch(stamps.cast(pl.Int64)).dt.strftime("%FT%TZ")
    days = stamps.str.replace(_TIME_OF_DAY, "")
    return days if 1 < days.n_unique() == stamps.n_unique() else stamps


def _refuse_longer_bars(table: Table) -> None:
    """Refuses weekly and monthly bars, which look the same but date each close by the period's first day."""
    cells = table.rows["as_of"].drop_nulls().head(200).to_list()
    proven = proven_order(cells)
    for day_first in (True, False) if proven is None else (proven,):
        days = sorted({moment.day for cell in cells if (moment := read_moment(cell, day_first))})
        gaps = sorted((later - earlier).days for earlier, later in pairwise(days))
        if len(days) < _FEW_ROWS or gaps[len(gaps) // 2] <= _LONG_WEEKEND:
            return
    raise Refusal(Fault("These bars are weekly or monthly, not daily.", table.file, remedy="Download daily ones."))
