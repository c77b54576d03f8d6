"""A table's text turned into values, with every cell that cannot be turned named."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from margin_admin.clock import CLOSE, NO_SUCH_TIME
from margin_admin.errors import Fault, listed
from margin_admin.tables.cells import numbers
from margin_admin.tables.cells.date_order import guessed_order, order_near
from margin_admin.tables.cells.dates import NO_END, counted_from_1900, proven_order, read_moment, says_no_end
from margin_admin.tables.cells.identifiers import (
    MEND_THE_FORMULA,
    SPREADSHEET_ERROR,
    Unreadable,
    are_plain,
    read_code,
    read_security,
    unguarded,
)
from margin_admin.tables.columns import NUMERIC, Column, Kind
from margin_admin.tables.faults import FILE, row_faults
from margin_admin.tables.formats.grid import ROW
from margin_admin.tables.formats.text import INVISIBLE, word
from margin_admin.tables.table import Table

BLANKS = ["", "-", "--", "---", "–", "—", "n/a", "null", "\\n"]
# These are blanks only where a number is wanted: NA and ND are also tickers.
NO_FIGURE = [*BLANKS, ".", "..", "na", "n.a.", "nd", "#n/a n/a", "#n/a field not applicable"]
_MANY_DISTINCT = 200
_DATES = (Kind.DATE, Kind.AS_OF)
_FLAGS = dict.fromkeys(["yes", "y", "true", "t", "1", "1.0", "x"], True)
_FLAGS |= dict.fromkeys(["no", "n", "false", "f", "0", "0.0"], False)


@dataclass
class Reading:
    """Reads one table, gathering faults and notes as it goes."""

    table: Table
    decimal: str | None = None  # the decimal mark, where the sender has said
    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    counted: pl.Series | None = None  # the rows whose faults matter, if not all. The others still prove a spelling
    named_day: dt.date | None = None  # the date in the file's name, near which its first column's dates should be
    is_money_held: bool = False  # its amounts are credited, so none may stand for two rows
    _day_first: bool | None = None  # what all the dates of the table prove together
    _named_order: bool | None = None  # what `named_day` shows, which comes before that

    def frame(self, columns: Sequence[Column], excused: pl.Expr | None = None) -> pl.DataFrame:
        """Returns the table's values, typed. `excused` rows may leave required cells blank."""
        rows = self.table.rows
        present = [column for column in columns if column.name in rows.columns]
        found = self._numbers([column for column in present if column.kind in NUMERIC])
        distinct = {c.name: rows[c.name].unique().drop_nulls() for c in present if c.kind not in NUMERIC}
        clean = {}
        for column in present:
            if (values := _as_it_stands(column, rows[column.name], distinct.get(column.name))) is not None:
                clean[column.name] = values
        odd = [column for column in present if column.kind not in NUMERIC and column.name not in clean]
        dates = [cell.strip(INVISIBLE) for c in odd if c.kind in _DATES for cell in distinct[c.name]]
        self._day_first = proven_order(dates)
        if self.named_day and columns[0] in odd:
            dating = [cell.strip(INVISIBLE) for cell in distinct[columns[0].name]]
            self._named_order = order_near(dating, self.named_day) if proven_order(dating) is None else None
        found |= clean | {column.name: self._by_distinct_cell(column, distinct[column.name]) for column in odd}
        frame = rows.select(
            ROW,
            pl.lit(self.table.file, pl.Categorical).alias(FILE),
            *(found.get(column.name, pl.lit(None)).cast(column.dtype).alias(column.name) for column in columns),
        )
        for column in present:
            if column.required and not column.may_be_blank and frame[column.name].has_nulls():
                blank = _trimmed(rows[column.name], NO_FIGURE if column.kind in NUMERIC else BLANKS).is_null()
                if excused is not None and column.kind in (Kind.SECURITY, Kind.PRICE, Kind.CHOICE, Kind.DATE):
                    blank &= ~frame.select(excused.fill_null(False)).to_series()
                self._refuse(column, blank, f"It is blank, but must be {column.kind.value}.", "Fill it in.")
        self._check_merged_amounts(present, frame)
        return frame

    def _check_merged_amounts(self, columns: list[Column], frame: pl.DataFrame) -> None:
        """Refuses a merged amount that would add up with itself, and notes any other, which holds in every row."""
        subject = [c.name for c in columns if c.kind in (Kind.CODE, Kind.SECURITY)]
        subject += [c.name for c in columns[:1] if c.kind in _DATES]
        for column in columns:
            if column.kind not in (Kind.AMOUNT, Kind.FRACTION) or column.name not in self.table.merged:
                continue
            first = self.table.merged[column.name].gather(frame[ROW] - 1)
            is_copied = first.is_not_null() & (frame[column.name] != 0).fill_null(False)
            is_repeated = (
                ~frame.select(pl.struct(*subject, first=first.fill_null(frame[ROW]))).to_series().is_first_distinct()
            )
            self._refuse(column, is_copied if self.is_money_held else is_copied & is_repeated, *_MERGED)
            if is_copied.any():
                rows = listed(frame[ROW].filter(is_copied))
                self.notes.append(
                    f"{self.table.file}: {column.name} is merged with the row above in row {rows}, "
                    "and each row was given the whole of it."
                )

    def _refuse(self, column: Column, bad: pl.Series, problem: str, remedy: str = "") -> None:
        if self.counted is not None:
            bad = bad & self.counted
        if not bad.any():
            return
        rows = self.table.rows.filter(bad).with_columns(pl.lit(self.table.file).alias(FILE))
        self.faults += row_faults(rows, column.name, problem, remedy, self.table.headers.get(column.name, ""))

    def _by_distinct_cell(self, column: Column, distinct: pl.Series) -> pl.Series:
        """Returns a column's values, reading each distinct cell once."""
        text = self.table.rows[column.name]
        cells = dict(zip(distinct, _trimmed(distinct), strict=True))
        read = self._reader(column, [cell for cell in cells.values() if cell])
        values: dict[str, Any] = {}
        unreadable: dict[tuple[str, ...], list[str]] = {}
        for raw, cell in cells.items():
            try:
                values[raw] = read(cell) if cell else None
            except Unreadable as why:
                values[raw] = None
                unreadable.setdefault(why.args, []).append(raw)
        for reason, raws in unreadable.items():
            self._refuse(column, text.is_in(raws), *reason)
        if column.kind == Kind.SECURITY:
            restored = sorted(
                value for raw, value in values.items() if value and value.isdigit() and len(value) > len(raw.strip())
            )
            if restored:
                self.notes.append(f"{self.table.file}: restored the leading zeros of {listed(restored)}.")
        if column.dtype == pl.String and all(raw == value for raw, value in values.items()):
            return text
        results = pl.Series(list(values.values()), dtype=column.dtype)
        if len(values) <= 1 and not text.has_nulls():
            return results.new_from_index(0, len(text)) if values else results
        return text.replace_strict(
            pl.Series(list(values), dtype=pl.String), results, default=None, return_dtype=column.dtype
        )

    def _reader(self, column: Column, cells: list[str]) -> Callable[[str], Any]:
        if column.kind in _DATES:
            own = proven_order(cells)
            is_named = own is None and self._named_order is not None
            day_first = next((order for order in (own, self._named_order, self._day_first) if order is not None), None)
            if day_first:
                why = "the file's name shows" if is_named else "the dates prove"
                self.notes.append(f"{self.table.file}: read {column.name} with the day first, as {why}.")
            elif day_first is None and (guess := guessed_order(cells)):
                self.notes.append(f"{self.table.file}: in {column.name}, {guess}")
            if self.table.counts_from_1904:
                return lambda cell: _moment(counted_from_1900(cell), column, day_first)
            return lambda cell: _moment(cell, column, day_first)
        if column.kind in (Kind.CHOICE, Kind.FLAG):
            return lambda cell: _choice(cell, column)
        if column.is_verbatim:
            return unguarded
        readers = {Kind.CODE: read_code, Kind.SECURITY: read_security, Kind.EMAIL: _emails, Kind.WORD: _word}
        return readers.get(column.kind, _text)

    def _numbers(self, columns: list[Column]) -> dict[str, pl.Series]:
        rows = self.table.rows
        plain = {column.name: rows[column.name].cast(pl.Float64, strict=False) for column in columns}
        clean = {
            name
            for name, values in plain.items()
            if values.null_count() == rows[name].null_count() and values.is_finite().all()
        }
        # Where every amount is under a thousand, 25.000 may be twenty-five thousand.
        small = self.table.separator != "," and any(
            (plain[column.name].abs() < 1000).all() for column in columns if column.kind == Kind.AMOUNT
        )
        may_be_comma = small or self.table.separator == ";" or self.decimal == numbers.COMMA
        if len(clean) == len(columns) and not (self.table.separator and may_be_comma):
            return {column.name: self._bounded(column, plain[column.name], None) for column in columns}
        texts = {column.name: _trimmed(rows[column.name], NO_FIGURE) for column in columns}
        both = {c.name: _readings(texts[c.name], c) for c in columns}
        marks = {name: numbers.proven_mark(read) for name, read in both.items()}
        of_file = set(filter(None, marks.values()))
        found = {}
        for column in columns:
            text, read = texts[column.name], both[column.name]
            mark = self.decimal or marks[column.name]
            if not mark and self.table.separator and len(of_file) == 1:
                (mark,) = of_file
            values = read[mark or numbers.POINT]
            differs = (read[numbers.POINT] != read[numbers.COMMA]).fill_null(False)
            if mark == numbers.COMMA and not self.table.separator:
                # A workbook's numeric cells come with a point, whatever its text cells use.
                values = plain[column.name].zip_with(plain[column.name].is_finite().fill_null(False), values)
                if text.str.contains(",", literal=True).any():
                    self._refuse(column, differs & plain[column.name].is_not_null(), *_MIXED)
            elif not mark:
                self._refuse(column, self._ambiguous(column, text, differs), *AMBIGUOUS_NUMBER)
            elif mark == numbers.COMMA and not self.decimal and len(of_file) > 1:
                self._refuse(column, differs, *AMBIGUOUS_NUMBER)
            if (unread := values.is_null() & text.is_not_null()).any():
                errors = text.str.contains(SPREADSHEET_ERROR)
                self._refuse(column, unread & errors, *MEND_THE_FORMULA)
                self._refuse(column, unread & ~errors, *_not_a_number(column, mark))
            found[column.name] = self._bounded(column, values, read["percent"])
        return found

    def _ambiguous(self, column: Column, text: pl.Series, differs: pl.Series) -> pl.Series:
        """Returns which cells could be read either way. With no proof, 1,250 is an amount and 1.250 a price."""
        if column.kind == Kind.AMOUNT:
            pointed = text.str.contains(".", literal=True).fill_null(False) & (self.table.separator not in ("", ","))
            return differs & (pointed | (self.table.separator == ";"))
        return differs & text.str.contains(",", literal=True).fill_null(False)

    def _bounded(self, column: Column, values: pl.Series, percent: pl.Series | None) -> pl.Series:
        if column.kind == Kind.FRACTION:
            in_header = bool(re.search(r"(?i)%|percent|pct", self.table.headers.get(column.name, "")))
            if in_header or (percent is not None and percent.any()):
                hundredths = (values / 100).round(15)
                values = hundredths if in_header or percent is None else hundredths.zip_with(percent, values)
        elif column.kind != Kind.PERCENT and percent is not None:
            self._refuse(
                column, percent & values.is_not_null(), f"{{}} is a percentage, but must be {column.kind.value}."
            )
        if values.null_count() == len(values):
            return values
        low, high = values.min(), values.max()
        assert isinstance(low, float) and isinstance(high, float)
        if column.positive and low <= 0:
            self._refuse(column, values <= 0, "{} is not above 0.", "If there is no figure, leave the row out.")
        elif low < column.at_least:
            self._refuse(column, values < column.at_least, f"{{}} is below {column.at_least:,.0f}.")
        if high > column.at_most:
            self._refuse(column, values > column.at_most, f"{{}} is above {column.at_most:,.0f}.", "Check its unit.")
        if max(high, -low) >= 1e11 and self.table.separator:
            rounded = self.table.rows[column.name].str.contains(r"^-?\d[.,]\d{4}[1-9]E\+1\d$")
            self._refuse(column, rounded, "A spreadsheet has cut {} to six digits.", "Format the column as a number.")
        if column.kind == Kind.WHOLE:
            self._refuse(column, values != values.floor(), "{} is not a whole number.")
            return values.clip(-1e15, 1e15)
        return values


AMBIGUOUS_NUMBER = (
    "{} could have a decimal mark or a thousands separator, and nothing in the file shows which.",
    "Say which decimal mark it uses (--decimal, or on the upload form).",
)
_MERGED = (
    "{} is in a merged cell, and would be counted again in this row.",
    "Unmerge it, and give each row its own share.",
)
_MIXED = (
    "{} has a point, in a column whose text has decimal commas.",
    "Make every cell of the column a number, not text.",
)


def _readings(text: pl.Series, column: Column) -> pl.DataFrame:
    """Returns `numbers.readings` of a column, reading each distinct cell once."""
    distinct = text.unique().rename("cell")
    read = numbers.readings(distinct, thirty_seconds=column.kind == Kind.PRICE).with_columns(distinct)
    if column.kind == Kind.RATIO:
        read = read.with_columns(pl.col(numbers.POINT, numbers.COMMA).fill_null(numbers.ratios(distinct)))
    return text.to_frame("cell").join(read, on="cell", how="left", nulls_equal=True, maintain_order="left")


def _not_a_number(column: Column, mark: str | None) -> tuple[str, str]:
    example = "1.234,50, as the rest of the file does" if mark == numbers.COMMA else "1234.50"
    also = {Kind.PRICE: ", or 99-16+ in 32nds", Kind.RATIO: ", or new shares first, as in 1:10"}.get(column.kind, "")
    return "{} is not a number.", f"Write it in full, like {example}{also}."


def _as_it_stands(column: Column, text: pl.Series, distinct: pl.Series | None) -> pl.Series | None:
    """Returns the values of a column of many distinct cells, or None if some need reading one by one."""
    if distinct is None or len(distinct) < _MANY_DISTINCT:
        return None
    if column.kind in (Kind.CODE, Kind.SECURITY):
        return text if are_plain(distinct) and not distinct.str.to_lowercase().is_in(BLANKS).any() else None
    if column.kind in _DATES and distinct.str.contains(r"^(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}$").all():
        days = distinct.str.to_date("%F", strict=False)
        if not days.has_nulls():
            values = days if column.kind == Kind.DATE else days.dt.combine(CLOSE)
            return text.replace_strict(distinct, values, default=None)
    return None


def _trimmed(text: pl.Series, blanks: Sequence[str] = BLANKS) -> pl.Series:
    cell = pl.first().str.strip_chars(INVISIBLE)
    return text.to_frame().select(pl.when(~cell.str.to_lowercase().is_in(blanks)).then(cell)).to_series()


def _moment(cell: str, column: Column, day_first: bool | None) -> Any:
    if column.may_be_open and says_no_end(cell):
        return NO_END
    if not (moment := read_moment(cell, day_first)):
        like = "2026-03-02" + (" or, in New York's time, 2026-03-02 09:15" if column.kind == Kind.AS_OF else "")
        like += ", or OPEN" * column.may_be_open
        raise Unreadable(
            f"{{}} is not {column.kind.value}.", f"Write it like {like}, and all of the column in one order."
        )
    if column.kind == Kind.DATE:
        return moment.day
    if not moment.exists:
        raise Unreadable(f"{{}} {NO_SUCH_TIME}", "If it is in another zone, add that, as in 2026-03-08T02:30Z.")
    return moment.stamp


def _choice(cell: str, column: Column) -> Any:
    choices: Any = column.choices or _FLAGS
    if word(cell) not in choices:
        allowed = ", ".join(dict.fromkeys(column.choices.values())) or "yes, no"
        raise Unreadable(f"{{}} is not one of: {allowed}.", "")
    return choices[word(cell)]


def _text(cell: str) -> str:
    if cell[0] == "#" and re.fullmatch(SPREADSHEET_ERROR, cell):
        raise Unreadable(*MEND_THE_FORMULA)
    if len(cell) > 200:
        raise Unreadable("{} is longer than 200 characters.", "")
    return unguarded(cell)


def _word(cell: str) -> str:
    return word(read_code(cell))


def _emails(cell: str) -> str:
    addresses = [address for address in re.split(r"[;,\s]+", _text(cell)) if address]
    if not all(re.fullmatch(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*", address) for address in addresses):
        raise Unreadable("{} is not an email address.", "Separate several with semicolons.")
    return "; ".join(addresses)
