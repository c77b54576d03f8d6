"""From a grid to its table: the header under any titles, and the rows above any footers."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.limits import sizes
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.formats.grid import HEAD_ROWS, ROW, Grid
from margin_admin.tables.formats.text import INVISIBLE, heading
from margin_admin.tables.non_data_rows import Row, data_rows, is_a_row_in_one_cell
from margin_admin.tables.outline import Outline
from margin_admin.tables.uneven_rows import check_widths

TIME = Column("time", Kind.TEXT, synonyms="time of day,as of time,price time,snapshot time")
# The date that a spreadsheet or a program gives a time that has none.
_DAY_ZERO = r"^(1899-12-3[01]|19(00|04|70)-01-0[01]|(12/3[01]|3[01]/12)/1899|0?[01]/0?[01]/19(00|04|70))[ T]"
_NOT_SLIPS = ("issue", "issued")  # words of their own, though a letter from "issuer"
# What a database or a reporting tool writes where it stops short.
_STOPPED_SHORT = re.compile(
    r"(?i)^\W*(error|fatal|exception)\b\s*[:\d]|\bORA-\d{5}|^Msg \d+, Level|\b(row|export) limit"
    r"|\b(output|report|results?|export|file|rows)( was| is| were| has been)? truncated|exceeded the allowed volume"
)


@dataclass(frozen=True)
class Extra:
    """A column of a file that is none of those wanted."""

    place: int
    header: str
    label: str  # its header; or "column 6", if it has none or an earlier column has the same
    cells: pl.Series


@dataclass
class Table:
    """The rows of one file or sheet as text, with the titles and footers round them."""

    file: str
    rows: pl.DataFrame  # ROW, and the text of each column that was found, under the column's own name
    headers: dict[str, str]  # as the file spells them
    separator: str = ""
    titles: list[str] = field(default_factory=list)
    extras: list[Extra] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    adds_up: bool = False  # its publisher may list one thing on several lines
    footers: list[str] = field(default_factory=list)
    is_guessed: bool = False  # nothing says what it holds, so the names in it must
    header: tuple[str, ...] = ()  # the whole row
    header_row: int = 0
    merged: dict[str, pl.Series] = field(default_factory=dict)  # as in `Grid`, but by the column's name
    counts_from_1904: bool = False
    outline: Outline | None = None  # None if a publisher's layout has rearranged it

    @property
    def extra(self) -> dict[str, pl.Series]:
        """The cells of each extra column that has a header, by its heading."""
        return {heading(extra.header): extra.cells for extra in self.extras if extra.header}

    def taking(self, wanted: pl.Series) -> "Table":
        """Returns the table with only these rows."""
        extras = [replace(extra, cells=extra.cells.filter(wanted)) for extra in self.extras]
        return replace(self, rows=self.rows.filter(wanted), extras=extras)


def match(header: Sequence[str], columns: Sequence[Column], grid: Grid | None = None) -> dict[str, int]:
    """Returns where each column stands in a header. Its own name beats a synonym, and an earlier synonym a later.

    A header that the sender of `grid` chose beats them all, and one that it would ignore comes last.
    """
    spelt = [heading(cell) for cell in header]
    offers = [(rank, order, name) for order, c in enumerate(columns) for rank, name in enumerate(c.headings)]
    offers.sort()
    if grid and (grid.chosen or grid.ignored):
        offers.sort(key=lambda offer: offer[2] in grid.ignored)
        orders = {heading(column.name): order for order, column in enumerate(columns)}
        offers[:0] = [(0, orders[ours], theirs) for ours, theirs in grid.chosen if ours in orders and theirs]
    places: dict[str, int] = {}
    for _, order, name in offers:
        if name in spelt and columns[order].name not in places and spelt.index(name) not in places.values():
            places[columns[order].name] = spelt.index(name)
    return places


def find_header(grid: Grid, columns: Sequence[Column]) -> tuple[int, dict[str, int]]:
    """Returns the first of the rows that name the most columns, and where each column stands in it."""
    matches = (match(row, columns, grid) for row in grid.head)
    return max(enumerate(matches), key=lambda each: len(each[1]), default=(0, {}))


def table_of(grid: Grid, columns: Sequence[Column], *, supplied: Sequence[str] = (), strict: bool = True) -> Table:
    """Returns a grid's table. `supplied` columns may be absent. Unless `strict`, other columns pass without remark."""
    at, places = find_header(grid, columns)
    header = grid.head[at] if grid.head else []
    _refuse_long_header(grid, at, header)
    others = {place: cell for place, cell in enumerate(header) if cell and place not in places.values()}
    unexplained = {place: cell for place, cell in others.items() if heading(cell) not in grid.ignored}
    refuse_if(_header_faults(grid, columns, at, places, unexplained if strict else {}, supplied))
    placed = {places[c.name]: c for c in columns if c.name in places}
    _refuse_data_above(grid, at, placed)
    body, notes = body_of(grid, at, placed)
    cells = {name: pl.col(str(place)) for name, place in places.items()}
    for place, column in placed.items():
        if column.kind == Kind.AS_OF and (parts := _date_and_time(header, place, column, others)):
            cells[column.name] = date_with_time(*(pl.col(str(part)) for part in parts))
            notes.append(f"{grid.file}: read {header[parts[0]]} and {header[parts[1]]} together as {column.name}.")
            others = {other: cell for other, cell in others.items() if other not in parts}
    times = TIME.headings if "as_of" in supplied and "as_of" not in places else []  # for the supplied date
    used = {*times, *grid.picking}
    if strict and (ignored := [cell for cell in others.values() if heading(cell) not in used]):
        notes.append(f"{grid.file}: ignored the column{'s' * (len(ignored) > 1)} {listed(ignored)}.")
    return Table(
        grid.file,
        body.select(ROW, **cells),
        {name: header[place] for name, place in places.items()},
        grid.separator,
        titles_of(grid, at),
        _extras_of(body, header, others),
        notes,
        footers=_footers_of(grid, body),
        header=grid.header_at(at),
        header_row=at + 1,
        merged={name: grid.merged[place] for name, place in places.items() if place in grid.merged},
        counts_from_1904=grid.counts_from_1904,
        outline=Outline(grid, at, placed, body),
    )


def _refuse_long_header(grid: Grid, at: int, header: list[str]) -> None:
    for number, cell in enumerate(header, 1):
        if len(cell) > sizes.HEADER:
            problem = f"The header of column {number} is past the limit of {sizes.HEADER:,} characters."
            raise Refusal(Fault(problem, grid.file, at + 1, remedy="Shorten it, or remove its column."))


def _extras_of(body: pl.DataFrame, header: list[str], others: dict[int, str]) -> list[Extra]:
    """Returns the columns in `others`, and those with cells but no header."""
    extras = []
    seen = set()
    for place, cell in enumerate(header):
        cells = body[str(place)]
        if place in others or (not cell and cells.null_count() < len(cells)):
            key = heading(cell) or cell
            label = cell if cell and key not in seen else f"column {place + 1}"
            extras.append(Extra(place, cell, label, cells))
            seen.add(key)
    return extras


def _footers_of(grid: Grid, body: pl.DataFrame) -> list[str]:
    below = grid.cells[body[ROW][-1] :].drop(ROW).head(HEAD_ROWS).rows() if body.height else []
    return [" ".join(filter(None, row)) for row in below]


def titles_of(grid: Grid, at: int) -> list[str]:
    """Returns the text of each row above row `at`."""
    return [" ".join(filter(None, row)) for row in grid.head[:at]]


def _date_and_time(header: list[str], place: int, column: Column, others: dict[int, str]) -> tuple[int, int] | None:
    """Returns the places of the date and the time, if they are apart. With no time, every row would be a close."""
    is_time = heading(header[place]) in TIME.headings
    wanted = column.headings if is_time else TIME.headings
    other = next((other for other, cell in others.items() if heading(cell) in wanted), None)
    if other is None:
        return None
    return (other, place) if is_time else (place, other)


def date_with_time(date: pl.Expr, time: pl.Expr) -> pl.Expr:
    """Returns a date cell and a time cell as one text."""
    # A workbook gives a date its midnight, and a time its day zero.
    day = date.str.strip_chars(INVISIBLE).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
    clock = time.str.strip_chars(INVISIBLE).str.replace(_DAY_ZERO, "").fill_null("")
    clock = clock.str.replace(r"^(\d\d)(\d\d)$", "${1}:${2}").str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}:${2}:${3}")
    # A cell with no format shows its time as a share of the day. 0.15 is more likely a quarter past midnight.
    share = clock.str.extract(r"^(0\.(?:[0-9]{3,}|5|75))$").cast(pl.Float64)
    seconds = (share * 86_400).round().clip(0, 86_399).cast(pl.Int64)
    clock = pl.coalesce(pl.from_epoch(seconds).dt.strftime("%T"), clock)
    return (
        pl.when(day.str.contains(":", literal=True))
        .then(day)
        .when(clock.str.contains(r"\d[-/]\d+[-/]\d"))
        .then(clock)
        .otherwise(day + " " + clock)
    )


def _refuse_data_above(grid: Grid, at: int, columns: dict[int, Column]) -> None:
    rows = (Row(cells, columns) for cells in grid.head[:at])
    above = [number for number, row in enumerate(rows, 1) if row.is_data or is_a_row_in_one_cell(row)]
    if above and sum(column.required for column in columns.values()) > 2:
        problem = f"This row of data is above the header, which is row {at + 1}."
        raise Refusal(Fault(problem, grid.file, above[0], remedy="Move the header to the top.", count=len(above)))


def _header_faults(
    grid: Grid,
    columns: Sequence[Column],
    at: int,
    places: dict[str, int],
    others: dict[int, str],
    supplied: Sequence[str],
) -> list[Fault]:
    faults = []
    header = grid.head[at] if grid.head else []
    for column in columns:
        if column.name in places:
            if [heading(cell) for cell in header].count(heading(header[places[column.name]])) > 1:
                problem = "Two columns have this header."
                faults.append(Fault(problem, grid.file, at + 1, column.name, remedy="Keep one."))
            rivals = [cell for cell in others.values() if heading(cell) in column.headings]
            is_chosen = (heading(column.name), "timestamp") in grid.chosen
            # A timestamp may only say when a row was saved.
            if rivals and heading(header[places[column.name]]) == "timestamp" and not is_chosen:
                problem = f"Either {rivals[0]!r} or {header[places[column.name]]!r} could be {column.name}."
                faults.append(Fault(problem, grid.file, at + 1, remedy=f"Head the right one {column.name}."))
            continue
        near = [cell for cell in others.values() if _resembles(cell, column)]
        if column.required and column.name not in supplied:
            remedy = f"The header has: {listed(filter(None, header))}."
            if near:
                remedy = f"Is it the one headed {near[0]!r}?"
            faults.append(Fault(f"The column {column.name} is missing.", grid.file, at + 1, remedy=remedy))
        elif near:  # ignoring it would silently give every row the default
            remedy = f"Head it {column.name}, with plain values; or remove it."
            faults.append(Fault(f"The header {near[0]!r} is nearly {column.name}.", grid.file, at + 1, remedy=remedy))
    return faults


def _resembles(cell: str, column: Column) -> bool:
    if heading(cell) in _NOT_SLIPS:
        return False
    before_unit = heading(re.split(r"[(\[]", cell)[0])
    if before_unit in column.headings:
        return True
    # Unlike `ratio`, this passes over a header of quite another length without comparing it.
    return bool(difflib.get_close_matches(heading(column.name), [heading(cell)], cutoff=0.82))


def body_of(grid: Grid, at: int, columns: dict[int, Column], *, headed: bool = True) -> tuple[pl.DataFrame, list[str]]:
    """Returns the rows under row `at`, less empty rows, repeated headers, totals and footers; and notes on them."""
    header = grid.head[at] if headed else []
    body, skipped = data_rows(grid.cells[at + 1 :], header, columns, grid.head[:at] if headed else ())
    for number, text in skipped.items():
        if _STOPPED_SHORT.search(text):
            problem = f"{text[:80]!r} says that the export stopped short."
            raise Refusal(Fault(problem, grid.file, number, remedy="Export it again, whole."))
    notes = []
    if skipped:
        rows = listed((f"row {number} ({text[:30]!r})" for number, text in skipped.items()), 6)
        notes.append(f"{grid.file}: skipped as totals, footers or headers: {rows}.")
    if body.is_empty():
        return body, notes
    named = max((place for place, cell in enumerate(header) if cell), default=max(columns, default=0)) + 1
    notes += check_widths(grid, body, at if headed else body[ROW][0] - 1, columns, named)
    unnamed = [place for place, cell in enumerate(header) if not cell and _filled(body[str(place)]).any()]
    if unnamed:
        notes.append(f"{grid.file}: ignored what has no header, in column {listed(place + 1 for place in unnamed)}.")
    return body, notes


def _filled(cells: pl.Series) -> pl.Series:
    return cells.str.strip_chars(INVISIBLE).fill_null("") != ""
