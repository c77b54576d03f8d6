"""Downloads whose headers take several rows, or that have several sections, recast as one plain table."""

import re
from dataclasses import replace

import polars as pl

from margin_admin.errors import Fault, Refusal, listed
from margin_admin.tables.cells.dates import read_moment
from margin_admin.tables.formats.grid import ROW, Grid
from margin_admin.tables.formats.text import heading

_CLOSES = ("close", "pxlast", "lastprice", "pxclose1d", "adjclose")  # the first that a download has is taken
_FIELDS = {*_CLOSES, "open", "high", "low", "volume", "dividends", "stocksplits", "capitalgains"}
_LABELS = ("", "ticker", "tickers", "symbols", "security")


def relabelled(grid: Grid, at: int, header: list[str]) -> Grid:
    """Returns the grid with this header in row `at`, and nothing from there to the first date. Row numbers stay."""
    first = next((row for row in range(at + 1, len(grid.head)) if read_moment(grid.head[row][0])), at + 1)
    is_header = pl.col(ROW) == at + 1
    is_above = pl.col(ROW) <= first
    cells = grid.cells.with_columns(
        pl.when(is_header)
        .then(pl.lit(name or None, pl.String))
        .when(~is_above & bool(name))
        .then(str(place))
        .alias(str(place))
        for place, name in enumerate(header)
    )
    return replace(grid, cells=cells, widths=None)


def closes_alone(grid: Grid) -> Grid | None:
    """Returns only the closes of a yfinance or Bloomberg download, which has a row of tickers and one of fields."""
    head = grid.head[:12]
    fields = [at for at, row in enumerate(head) if _are_fields(row[1:])]
    if not fields:
        return None
    beside = [at for at in range(max(fields[0] - 1, 0), min(fields[-1] + 2, len(head))) if at not in fields]
    named = [at for at in beside if heading(head[at][0]) in _LABELS and any(head[at][1:])]
    if not named:
        return None
    kinds = [heading(cell) for cell in head[fields[-1]]]
    wanted = next((kind for kind in _CLOSES if kind in kinds), None)
    if not wanted:
        remedy = "Download the closes too."
        raise Refusal(Fault(f"It has {listed(set(head[fields[-1]][1:]))}, but no closes.", grid.file, remedy=remedy))
    header = ["date"]
    ticker = ""
    for cell, kind in zip(head[named[0]][1:], kinds[1:], strict=True):
        ticker = cell or ticker  # Bloomberg names a security only over its first column
        header.append(ticker if kind == wanted else "")
    return relabelled(grid, named[0], header)


def _are_fields(cells: list[str]) -> bool:
    kinds = [heading(cell) for cell in cells if cell]
    return bool(kinds) and all(kind in _FIELDS or kind.startswith("px") for kind in kinds)


def of_one_security(grid: Grid, at: int) -> Grid | None:
    """Returns the closes of one security's daily bars, if the file is named for its ticker."""
    named = re.fullmatch(r"([A-Z]{1,5}(?:[.-][A-Z])?)(?:[_ ].*)?\.\w+", grid.file)
    kinds = [heading(cell) for cell in grid.head[at]]
    if not named or "close" not in kinds or kinds[0] != "date":
        return None
    return relabelled(grid, at, ["date", *(named[1] if kind == "close" else "" for kind in kinds[1:])])


def first_section(grid: Grid, at: int) -> tuple[Grid, list[str]]:
    """Returns the grid up to the title above a second header, and the titles of what is left out."""
    known = {cell for cell in grid.head[at] if cell}
    cells = pl.exclude(ROW)
    shared = pl.sum_horizontal(cells.str.strip_chars().is_in(list(known)).fill_null(False))
    filled = pl.sum_horizontal(cells.is_not_null())
    rows = grid.cells.select(ROW, first=pl.coalesce(cells), filled=filled, shared=shared)[at + 1 :]
    titles = rows.filter(pl.col("filled") > 0).filter(pl.col("filled") <= 2, pl.col("shared").shift(-1) >= 2)
    if titles.is_empty():
        return grid, []
    end = titles[ROW][0] - 1
    widths = None if grid.widths is None else grid.widths[:end]
    return replace(grid, cells=grid.cells[:end], widths=widths, open_ended=0), titles["first"].to_list()
