"""From a grid to its table: the header under any titles, and the rows above any footers."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.tables.columns import NUMERIC, Column, Kind
from margin_admin.tables.dates import read_moment
from margin_admin.tables.grid import ROW, Grid
from margin_admin.tables.text import INVISIBLE, heading, word

_TOTAL = re.compile(r"(?i)^\W*((grand|sub)[ -]?)?(totals?|sum)\b|\b(sub)?total:?$")
_PROSE = re.compile(r"(?i)\S\s+\S|:$|^[-*#=_(©]|^(end|eof|confidential|notes?|trailer|count)$")
_LAST_ROWS = 100


@dataclass
class Table:
    file: str
    rows: pl.DataFrame  # ROW, and the text of each column that was found, under the column's own name
    headers: dict[str, str]  # as the file spells them
    separator: str = ""
    titles: list[str] = field(default_factory=list)
    extra: dict[str, pl.Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    adds_up: bool = False  # its publisher may list one thing on several lines


def match(header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Where each column stands. Its own name beats a synonym, and an earlier synonym a later."""
    spelt = [heading(cell) for cell in header]
    offers = [(rank, order, name) for order, c in enumerate(columns) for rank, name in enumerate(c.headings)]
    places: dict[str, int] = {}
    for _, order, name in sorted(offers):
        if name in spelt and columns[order].name not in places and spelt.index(name) not in places.values():
            places[columns[order].name] = spelt.index(name)
    return places


def find_header(grid: Grid, columns: Sequence[Column]) -> tuple[int, dict[str, int]]:
    """The first of the rows that name the most columns."""
    return max(enumerate(match(row, columns) for row in grid.head), key=lambda each: len(each[1]), default=(0, {}))


def table_of(grid: Grid, columns: Sequence[Column], *, supplied: Sequence[str] = (), strict: bool = True) -> Table:
    """`supplied` columns may be absent. Unless `strict`, other columns are expected and pass without remark."""
    at, places = find_header(grid, columns)
    header = grid.head[at] if grid.head else []
    others = {place: cell for place, cell in enumerate(header) if cell and place not in places.values()}
    refuse_if(_header_faults(grid, columns, at, places, others if strict else {}, supplied))
    body, notes = body_of(grid, at, {places[c.name]: c for c in columns if c.name in places})
    if strict and others:
        notes.append(f"{grid.file}: ignored the column{'s' * (len(others) > 1)} {listed(others.values())}.")
    return Table(
        grid.file,
        body.select(ROW, **{name: str(place) for name, place in places.items()}),
        {name: header[place] for name, place in places.items()},
        grid.separator,
        [" ".join(filter(None, row)) for row in grid.head[:at]],
        {heading(cell): body[str(place)] for place, cell in others.items()},
        notes,
    )


def _header_faults(
    grid: Grid,
    columns: Sequence[Column],
    at: int,
    places: dict[str, int],
    others: dict[int, str],
    supplied: Sequence[str],
) -> list[Fault]:
    faults, header = [], grid.head[at] if grid.head else []
    for column in columns:
        if column.name in places:
            if [heading(cell) for cell in header].count(heading(header[places[column.name]])) > 1:
                faults.append(
                    Fault("Two columns have this header.", grid.file, at + 1, column.name, remedy="Keep one.")
                )
            continue
        own = heading(column.name)
        near = [cell for cell in others.values() if _resembles(cell, own)]
        if column.required and column.name not in supplied:
            remedy = (
                f"Is it the one headed {near[0]!r}?" if near else f"The header has: {listed(filter(None, header))}."
            )
            faults.append(Fault(f"The column {column.name} is missing.", grid.file, at + 1, remedy=remedy))
        elif near:  # ignoring it would silently give every row the default
            remedy = f"Head it {column.name}, with plain values; or remove it."
            faults.append(Fault(f"The header {near[0]!r} is nearly {column.name}.", grid.file, at + 1, remedy=remedy))
    return faults


def _resembles(cell: str, name: str) -> bool:
    before_unit = heading(re.split(r"[(\[]", cell)[0])
    return before_unit == name or difflib.SequenceMatcher(None, heading(cell), name).ratio() >= 0.82


def body_of(grid: Grid, at: int, columns: dict[int, Column]) -> tuple[pl.DataFrame, list[str]]:
    """The rows under row `at`, less empty rows, repeated headers, totals and footers."""
    body, header = grid.cells[at + 1 :], grid.head[at] if at >= 0 else []
    required = [str(place) for place, column in columns.items() if column.required] or ["0"]
    doubtful = pl.any_horizontal(pl.col(required).is_null()) | (pl.col(required[0]).str.strip_chars(INVISIBLE) == "")
    if header:
        doubtful |= pl.col(required[0]) == header[int(required[0])]
    odd = body.filter(doubtful | (pl.col(ROW) > grid.cells.height - _LAST_ROWS))
    empty = odd.select(pl.all_horizontal(pl.exclude(ROW).str.strip_chars(INVISIBLE).fill_null("") == "")).to_series()
    dropped, skipped, trailing, last = set(odd.filter(empty)[ROW]), [], True, grid.cells.height + 1
    for number, *raw in odd.filter(~empty).tail(50_000).reverse().iter_rows():
        cells = [(cell or "").strip(INVISIBLE) for cell in raw]
        trailing &= all(between in dropped for between in range(number + 1, last))
        last = number
        if cells == header or _is_total(cells, columns, trailing) or _is_remark(cells, columns, trailing):
            dropped.add(number)
            skipped.append(number)
        else:
            trailing = False
    if dropped:
        body = body.filter(~pl.col(ROW).is_in(list(dropped)))
    _refuse_uneven_rows(grid, body, header)
    note = (
        f"{grid.file}: skipped row{'s' * (len(skipped) > 1)} {listed(reversed(skipped))} as totals, footers or headers."
    )
    return body, [note] * bool(skipped)


def _is_total(cells: list[str], columns: dict[int, Column], trailing: bool) -> bool:
    naming = {place: column for place, column in columns.items() if column.kind not in NUMERIC}
    label = next((place for place, cell in enumerate(cells) if _TOTAL.search(cell)), None)
    if label is None:
        return (
            trailing
            and len(naming) > 1
            and not any(cells[place] for place in range(len(cells)) if place not in columns or place in naming)
        )
    if label in naming and naming[label].kind in (Kind.DATE, Kind.AS_OF):
        return True
    if label in naming and naming[label].kind == Kind.TEXT:  # a firm or fund may well be called Total
        return not any(cells[place] for place, column in naming.items() if column.required and place != label)
    blank = [column.required for place, column in naming.items() if not cells[place]]
    return (any(blank) and label == next(place for place, cell in enumerate(cells) if cell)) or sum(blank) > 1


def _is_remark(cells: list[str], columns: dict[int, Column], trailing: bool) -> bool:
    first = next(cell for cell in cells if cell)
    if not _PROSE.search(first) or read_moment(first) or re.match(r"\d+[-/]\d", first):
        return False
    if not trailing:
        return first.startswith("#") and sum(map(bool, cells)) == 1
    if sum(map(bool, cells)) == 1:
        return True
    if all(cells[place] for place, c in columns.items() if c.required) and all(
        c.kind == Kind.CODE for c in columns.values() if c.required
    ):
        return False
    figures = [cells[place] for place, column in columns.items() if column.kind in NUMERIC]
    chosen = [word(cells[place]) in column.choices for place, column in columns.items() if column.kind == Kind.CHOICE]
    return not any(chosen) and (
        first.endswith(":") or not any(re.fullmatch(r"[-+($]*\d[\d,.]*[)%-]?", cell) for cell in figures)
    )


def _refuse_uneven_rows(grid: Grid, body: pl.DataFrame, header: list[str]) -> None:
    if body.is_empty() or not header or not grid.separator:
        return
    named = max(place for place, cell in enumerate(header) if cell) + 1
    last = body[ROW][-1]
    if last == grid.cells.height and 0 < grid.open_ended < named:
        problem = f"The last row has {grid.open_ended} of {named} cells and no line end: the file is cut off."
        raise Refusal(Fault(problem, grid.file, last, remedy="Send it again, whole."))
    if grid.widths is None:
        return
    widths = grid.widths.gather(body[ROW] - 1)
    usual = max(named, int(widths.to_numpy().min()))
    beyond = [
        pl.col(str(place)).str.strip_chars(INVISIBLE).fill_null("") != "" for place in range(named, body.width - 1)
    ]
    long = body.filter(pl.any_horizontal(*beyond, pl.lit(widths > max(usual, grid.widths[grid.head.index(header)]))))
    if long.height:
        remedy = (
            f"Put quotes round any value that holds a {grid.separator!r}, such as a number with thousands separators."
        )
        problem = f"The row has more cells than the header's {named}."
        raise Refusal(Fault(problem, grid.file, long[ROW][0], remedy=remedy, count=long.height))
