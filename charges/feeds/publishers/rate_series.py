"""Rates as FRED, the Federal Reserve's H.15 release and Bloomberg name them: a row a date, and a column a series."""

import re
from dataclasses import replace

import polars as pl

from charges.feeds.definitions import REAL_YIELDS, REPO_RATES, YIELDS, Feed
from charges.feeds.publishers.multirow_headers import relabelled
from charges.feeds.sources import Source
from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables.formats.grid import Grid
from margin_admin.tables.table import Table, table_of

_MONTHS = re.compile(r"DGS(\d+)MO|(?:H15/H15/)?RIFLGFCM(\d\d)_N\.B|USGG(\d+)M(?: INDEX)?|H15T(\d+)M(?: INDEX)?")
_YEARS = re.compile(r"DGS(\d+)|(?:H15/H15/)?RIFLGFCY(\d\d)_N\.B|USGG(\d+)YR?(?: INDEX)?|H15T(\d+)Y(?: INDEX)?")
_REAL_YEARS = re.compile(r"DFII(\d+)|(?:H15/H15/)?RIFLGFCY(\d\d)_XII_N\.B")
_REPO_RATE = re.compile(r"SOFR|SOFRRATE INDEX")
_OTHER_RATES = re.compile(
    r"DFII\d+|DTB\d+\w*|TB\dMS|GS\d+M?|WGS\w+|DFF|EFFR|FEDFUNDS|T\d+Y\w+|THREEFY\d+|SOFR\d+\w+|(H15/H15/)?RIF[LS]\w+\.\w+"
)
_NO_DATA = ["NC", "#N/A"]  # beside the usual blanks. FRED's workbooks have #N/A on holidays


def tables(grid: Grid, source: Source) -> list[tuple[Feed, Table]]:
    """Returns the yields, real yields and repo rates among a sheet's series, or nothing if it has no series."""
    if source.feed not in (None, "prices", YIELDS.name, REAL_YIELDS.name, REPO_RATES.name):
        return []
    rows = [at for at, row in enumerate(grid.head) if row[1:] and any(map(_is_a_series, row[1:]))]
    rows = [at for at in rows if all(_is_a_series(cell) for cell in grid.head[at][1:] if cell) or _is_fred(grid, at)]
    if not rows:
        return []
    at = rows[-1]
    header = grid.head[at]
    if "SOFR" in map(str.upper, header) and len(header) == 2 and source.feed and not _is_fred(grid, at):
        return []  # a repo rate under its own name, or the closes of the fund with that ticker
    if source.feed == "prices":
        problem = f"These are interest rates ({listed(filter(None, header[1:]), 3)}), not prices."
        raise Refusal(Fault(problem, grid.file, at + 1, remedy="Name the file yields, or give --feed yields."))
    found = []
    for feed in (YIELDS, REAL_YIELDS, REPO_RATES):
        own = [_column_for(cell, feed) for cell in header]
        if any(own) and source.feed in (None, feed.name):
            found.append((feed, _table(grid, at, feed, ["date", *own[1:]])))
    if not found:
        wanted = "real yields" if source.feed == REAL_YIELDS.name else "par yields"
        problem = f"{listed(filter(None, header[1:]))}: not daily {wanted}."
        remedy = (
            "Use the daily series DGS1MO to DGS30 as yields, DFII5 to DFII30 as real_yields, or SOFR as repo_rates."
        )
        raise Refusal(Fault(problem, grid.file, at + 1, remedy=remedy))
    return found


def _is_fred(grid: Grid, at: int) -> bool:
    return grid.head[at][0] in ("observation_date", "DATE", "Time Period")


def _is_a_series(cell: str) -> bool:
    return any(pattern.fullmatch(cell.upper()) for pattern in (_MONTHS, _YEARS, _REPO_RATE, _OTHER_RATES))


def _column_for(series: str, feed: Feed) -> str:
    if feed is REPO_RATES:
        return "rate" if _REPO_RATE.fullmatch(series.upper()) else ""
    patterns = [(_REAL_YEARS, "Yr")] if feed is REAL_YIELDS else [(_MONTHS, "Mo"), (_YEARS, "Yr")]
    for pattern, unit in patterns:
        if found := pattern.fullmatch(series.upper()):
            tenor = f"{next(filter(None, found.groups())).lstrip('0')} {unit}".replace("12 Mo", "1 Yr")
            return tenor if tenor in feed.names else ""
    return ""


def _table(grid: Grid, at: int, feed: Feed, header: list[str]) -> Table:
    series = grid.head[at]
    dated = relabelled(grid, at, header)
    table = table_of(dated, [replace(column, required=column.name == "date") for column in feed.columns], strict=False)
    values = [name for name in header[1:] if name]
    table.rows = table.rows.with_columns(pl.col(values).replace(dict.fromkeys(_NO_DATA)))
    table.titles = []  # they describe the series, some of which are not read
    table.extras = []
    read = [f"{cell} as {name}" for cell, name in zip(series[1:], header[1:], strict=True) if name]
    ignored = [cell for cell, name in zip(series[1:], header[1:], strict=True) if cell and not name]
    table.notes = [f"{grid.file}: read {listed(read, 11)}" + (f"; ignored {listed(ignored)}." if ignored else ".")]
    return table
