"""Rows that are not data: totals, footers and repeated headers. In doubt a row is data, so that its faults show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from margin_admin.tables.cells import numbers
from margin_admin.tables.cells.dates import read_moment
from margin_admin.tables.columns import NUMERIC, Column, Kind
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.formats.text import INVISIBLE, word
from margin_admin.tables.trailers import fields_of_trailer, line_of, opens_with_a_count

# A cell may be long, so no pattern here has two ways to match the same run of characters.
_TOTAL = re.compile(r"(?i)\W*+(.+\s)?(sub-?)?totals?\W*|(sub[ -]?)?totals? for .+")
_MAYBE_TOTAL = re.compile(r"(?i)\W*((grand|sub)[ -]?)?(totals?|sum)\b")
_PROSE = re.compile(r"\S\s+\S|^[-*#=_(©]")
_CAPTION = re.compile(
    r"(?i).*:|end|eof|trl|trailer|confidential|notes?|source|((rows?|records?) )?count|rows|records|number of \w+"
)
_SPACED_TICKER = re.compile(r"[A-Z]{1,6} [A-Z]{1,2}|\S+( [A-Z]{1,2})* (Equity|Govt|Corp|Mtge)")
_PAGE = re.compile(r"(?i)page:? +\d+( of \d+| ?/ ?\d+)?")
_FIGURE = re.compile(r"(?i)\W*\d[\W\d¼½¾e]*|(?>.*?usd).*|#\S+|[-+]?(nan|inf|infinity)|n/?a|null|-+")
_DATES = (Kind.DATE, Kind.AS_OF)
_IDENTIFIERS = (Kind.CODE, Kind.SECURITY)
_SENTENCE = 6  # words
_LONGEST_TRAILER = 400
_LAST_ROWS, _MOST_ROWS = 100, 50_000


@dataclass(frozen=True)
class Row:
    cells: list[str]
    columns: dict[int, Column]

    @property
    def filled(self) -> list[int]:
        return [place for place, cell in enumerate(self.cells) if cell]

    @property
    def is_complete(self) -> bool:
        return all(self.cells[place] for place, column in self.columns.items() if column.required)

    def kind(self, place: int) -> Kind | None:
        return self.columns[place].kind if place in self.columns else None

    def holds_numbers(self, place: int) -> bool:
        return self.kind(place) in NUMERIC

    def fits(self, place: int) -> bool:
        """Whether the cell is, or was meant to be, a date, figure or choice of its column."""
        cell, kind = self.cells[place], self.kind(place)
        if kind in _DATES:
            return bool(read_moment(cell) or re.match(r"\d+[-/.]\d", cell))
        if kind == Kind.CHOICE:
            return word(cell) in self.columns[place].choices
        return kind in NUMERIC and bool(_FIGURE.fullmatch(cell))

    @property
    def is_data(self) -> bool:
        """Whether the row is data beyond doubt."""
        typed = [p for p, c in self.columns.items() if c.required and c.kind in {*NUMERIC, *_DATES, Kind.CHOICE}]
        return self.is_complete and len(self.columns) > 1 and bool(typed) and all(map(self.fits, typed))


def data_rows(
    body: pl.DataFrame, header: list[str], columns: dict[int, Column], titles: Sequence[list[str]] = ()
) -> tuple[pl.DataFrame, dict[int, str]]:
    """Returns the rows of data; and the first words of each total, footer, repeated header or title, by row number."""
    required = [place for place, column in columns.items() if column.required] or [0]
    first = pl.col(str(required[0]))
    doubtful = pl.any_horizontal(pl.col(map(str, required)).is_null())
    cells = body[str(required[0])].unique().drop_nulls()
    if len(blanks := cells.filter(cells.str.strip_chars(INVISIBLE) == "")):
        doubtful |= first.is_in(blanks.implode())
    if header and (cells == header[required[0]]).any():
        doubtful |= first == header[required[0]]
    start, end = (body[ROW][0], body[ROW][-1]) if body.height else (0, 0)
    odd = body.filter(doubtful | (pl.col(ROW) == start) | (pl.col(ROW) > end - _LAST_ROWS))
    # A ruled line counts as empty.
    text = pl.concat_str(pl.exclude(ROW), ignore_nulls=True)
    empty = odd.select(text.str.strip_chars(INVISIBLE + "-=_") == "").to_series()
    if empty.any():
        body = body.filter(~pl.col(ROW).is_in(odd[ROW].filter(empty).implode()))
        odd = odd.filter(~empty)

    on_every_page = set(map(_without_its_page, titles))
    skipped: dict[int, str] = {}
    for number, *raw in odd.tail(_MOST_ROWS).reverse().iter_rows():
        row = Row([(cell or "").strip(INVISIBLE) for cell in raw], columns)
        trailing = number == body[ROW][-1 - len(skipped)]
        if (
            row.cells == header
            or (not row.is_complete and _without_its_page(row.cells) in on_every_page)
            or _is_total(row, trailing)
            or _is_trailer(row, trailing)
            or _is_remark(row, trailing)
            or _sums_rows_above(row, number, body)
        ):
            skipped[number] = row.cells[row.filled[0]]
    if skipped:
        body = body.filter(~pl.col(ROW).is_in(list(skipped)))
    return body, dict(reversed(skipped.items()))


def _without_its_page(cells: list[str]) -> str:
    return _PAGE.sub("page", " ".join(filter(None, cells)))


def _is_total(row: Row, trailing: bool) -> bool:
    words = [place for place in row.filled if row.kind(place) not in NUMERIC]
    if not words:
        return trailing and sum(column.kind not in NUMERIC for column in row.columns.values()) > 1
    for place in (place for place in words if place == words[0] or place in row.columns):
        cell, others = row.cells[place], [row.kind(other) for other in words if other != place and row.kind(other)]
        exact, loose = _TOTAL.fullmatch(cell), _MAYBE_TOTAL.match(cell)
        if (exact or loose) and row.kind(place) in _DATES:
            return True
        if row.is_complete:
            continue
        # A firm may well be called Total, and SUM is a ticker.
        described = {Kind.TEXT, Kind.CHOICE, Kind.SECURITY} & set(others) or (row.kind(place) == Kind.TEXT and others)
        if (exact and not described) or (loose and not others and len(row.filled) > 1):
            return True
    return False


def _is_trailer(row: Row, trailing: bool) -> bool:
    line = line_of(row.cells)
    if len(line) > _LONGEST_TRAILER or not (opens_with_a_count(line) or fields_of_trailer(line)):
        return False
    place, *rest = row.filled
    if not rest or row.kind(place) not in (*_IDENTIFIERS, Kind.TEXT):
        return not row.is_data
    # T, END and TRL could be tickers or accounts, but no amount has leading zeros.
    return trailing and bool(re.match(r"(?i)[a-z]+\|0\d|trailer\||(row|record)[ _]?count\W", line))


def _sums_rows_above(row: Row, number: int, body: pl.DataFrame) -> bool:
    """Whether a complete row named Total has a figure that is the sum of those above, and so is a total."""
    names = [row.cells[place] for place in row.filled if row.kind(place) in _IDENTIFIERS]
    if not row.is_complete or not names or not any(_TOTAL.fullmatch(name) for name in names):
        return False
    for place in (place for place in row.filled if row.kind(place) in NUMERIC):
        both = numbers.readings(body.filter(pl.col(ROW) <= number)[str(place)].str.strip_chars(INVISIBLE))
        figures = both[numbers.proven_mark(both) or numbers.POINT]
        if len(figures) > 1 and figures[-1] and abs(figures[:-1].sum() / figures[-1] - 1) < 0.005:
            return True
    return False


def _is_remark(row: Row, trailing: bool) -> bool:
    place, *rest = row.filled
    first = row.cells[place]
    if not trailing:
        return not rest and bool(_PAGE.fullmatch(first) or re.match(r"#(?![A-Z/0]+[!?]?$)", first))
    if _is_a_row_of_text(row):
        return False
    could_be_a_name = row.is_complete and row.kind(place) in _IDENTIFIERS and not first.endswith(":")
    if _CAPTION.fullmatch(first) and len(rest) < 2 and not could_be_a_name:
        return True
    if is_a_row_in_one_cell(row):
        return False
    if not _PROSE.search(first) or _SPACED_TICKER.fullmatch(first) or any(map(row.fits, row.filled)):
        return False
    if row.kind(place) in (Kind.TEXT, None):  # a name comes first, so prose proves nothing
        return not any(row.kind(other) in _IDENTIFIERS and " " not in row.cells[other] for other in rest)
    if row.kind(place) in _IDENTIFIERS and rest:  # an identifier may have spaces, but is no sentence
        return len(" ".join(row.cells).split()) >= _SENTENCE and len(first.split()) > 2
    return True


def is_a_row_in_one_cell(row: Row) -> bool:
    """Whether the row's only cell is a whole row of data, typed or pasted with another separator."""
    if len(row.filled) != 1:
        return False
    (place,) = row.filled
    separators = [r"(?:(?<!\s)\s*)?[,;|\t]\s*"]  # a run of spaces is tried once, not from each of them
    # Spaces prove less: "Record count 25" has the shape of an account, a security and a quantity.
    if sum(column.required and column.kind in {*NUMERIC, *_DATES} for column in row.columns.values()) > 1:
        separators.append(r"\s+")
    for separator in separators:
        cells = re.split(separator, row.cells[place])
        if len(cells) > len(row.cells) or _CAPTION.fullmatch(cells[0]) or _MAYBE_TOTAL.match(cells[0]):
            continue
        if Row(cells + [""] * (len(row.cells) - len(cells)), row.columns).is_data:
            return True
    return False


def _is_a_row_of_text(row: Row) -> bool:
    """Whether the row has all that its table requires, where that is only text, so that prose proves nothing."""
    kinds = [column.kind for column in row.columns.values() if column.required]
    return row.is_complete and len(kinds) > 1 and set(kinds) == {Kind.TEXT}
