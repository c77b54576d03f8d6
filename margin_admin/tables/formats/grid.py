"""A file as a rectangle of text, whatever it was saved as. No cell is ever given a type by guess."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, zip_longest
from typing import Any, cast

import polars as pl

from margin_admin.errors import Fault, Refusal
from margin_admin.limits import sizes
from margin_admin.limits.allowance import BYTES, CELLS, ROWS, TEXT, Allowance
from margin_admin.tables.formats.parquet import read_parquet
from margin_admin.tables.formats.text import INVISIBLE, decode

ROW = "_row"
HEAD_ROWS = 60
_SEPARATORS = ",;\t|"


@dataclass(frozen=True)
class Grid:
    """Every cell of one file or sheet, as text. `head` is its first rows, trimmed."""

    file: str
    cells: pl.DataFrame  # ROW, counted as a spreadsheet shows it; then columns "0", "1" …
    separator: str = ""  # blank for a workbook or Parquet, whose numbers have no local spelling
    sheet: str = ""
    is_hidden: bool = False
    widths: pl.Series | None = None  # cells in each row, known only where rows differ
    open_ended: int = 0  # cells in a last line that has no line end
    chosen: tuple[tuple[str, str], ...] = ()  # as headings: a column, and the header that the sender says is it
    ignored: frozenset[str] = frozenset()  # headings that the sender says change nothing
    picking: frozenset[str] = frozenset()  # headings by whose cells the sender picks the rows
    # By column, for each row: the first row of the merged cell that it takes its value from, or null.
    merged: dict[int, pl.Series] = field(default_factory=dict)
    counts_from_1904: bool = False  # a workbook whose serial numbers of dates start then, not in 1900
    head: list[list[str]] = field(init=False)

    def __post_init__(self) -> None:
        rows = self.cells.drop(ROW).head(HEAD_ROWS).rows()
        object.__setattr__(self, "head", [[(cell or "").strip(INVISIBLE) for cell in row] for row in rows])

    def header_at(self, at: int) -> tuple[str, ...]:
        """Returns that row's cells, up to the last that is filled."""
        row = self.head[at] if self.head else []
        return tuple(row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)])


def _grid_of(file: str, frame: pl.DataFrame, allowance: Allowance, **particulars: Any) -> Grid:
    allowance.take_shape(file, frame.height, frame.width)
    for column in frame:
        lengths = column.str.len_bytes().cast(pl.Int64)
        _refuse_long_cell(file, cast(int, lengths.max() or 0))
        allowance.take(file, TEXT, int(lengths.sum()))
    frame.columns = [str(place) for place in range(frame.width)]
    return Grid(file, frame.with_row_index(ROW, 1), **particulars)


def _refuse_long_cell(file: str, length: int) -> None:
    sizes.within(file, length, sizes.CELL_BYTES, "bytes in a cell", "Shorten it, or remove its column.")


def open_grids(
    content: bytes, file: str, allowance: Allowance | None = None, *, hidden_too: bool = False
) -> list[Grid]:
    """Returns a file's grid, or one for each sheet of a workbook. Its bytes say what kind it is, not its name.

    Without an allowance, the file has a delivery's limits to itself.
    """
    allowance = allowance or Allowance()
    allowance.next_file()
    allowance.expect(file, BYTES, len(content))
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, file, allowance)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, file, allowance, hidden_too)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        problem = "It is an old or password-protected workbook."
        raise Refusal(Fault(problem, file, remedy="Save it as plain .xlsx or CSV."))
    if content.startswith(b"PAR1"):
        return [_grid_of(file, read_parquet(content, file, allowance), allowance)]
    allowance.take(file, BYTES, len(content))
    return [_read_delimited(decode(content, file), file, allowance)]


def _read_workbook(content: bytes, file: str, allowance: Allowance, hidden_too: bool) -> list[Grid]:
    from margin_admin.tables.formats.workbook import sheets

    grids = []
    for sheet in sheets(content, file, allowance):
        if not sheet.is_hidden:
            grid = _grid_of(file, sheet.cells, allowance, sheet=sheet.name)
            grids.append(replace(grid, merged=sheet.merged, counts_from_1904=sheet.counts_from_1904))
        elif hidden_too:
            # An add-in may keep very long texts in a hidden sheet, which are no reason to refuse the file.
            shortened = sheet.cells.select(pl.all().str.head(200))
            grids.append(_grid_of(file, shortened, allowance, sheet=sheet.name, is_hidden=True))
    return grids


def _gunzip(content: bytes, file: str, allowance: Allowance) -> bytes:
    try:
        size = 0
        with gzip.open(io.BytesIO(content)) as stream:  # measured first, keeping nothing
            while chunk := stream.read(2**22):
                size += len(chunk)
                allowance.expect(file, BYTES, size)
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise Refusal(Fault("The gzip file is cut off or damaged.", file, remedy="Send it again.")) from None


def _read_delimited(content: bytes, file: str, allowance: Allowance) -> Grid:
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    lines = content.count(b"\n") + (not content.endswith(b"\n"))
    allowance.expect(file, ROWS, lines)
    if not re.search(rb"[^\s,;|\"]", content):
        raise Refusal(Fault("The file is empty.", file, remedy="Check the export that made it."))
    head = content[: 2**20].decode(errors="ignore")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", head, re.IGNORECASE):
        raise Refusal(Fault("It is a web page or XML, not a table.", file, remedy="Download or save it as CSV."))
    separator, widths = _separator(head, file)
    allowance.expect_shape(file, lines, max(widths))
    last_line = content[content.rfind(b"\n") + 1 :].decode()
    open_ended = len(next(_reader(last_line, separator), [])) if len(last_line) < 2**17 else 0
    is_even = widths[0] == max(widths) == Counter(widths).most_common(1)[0][0]
    if is_even and separator.isascii() and not re.search(rf'{re.escape(separator)} +"', head):
        try:
            schema = dict.fromkeys(map(str, range(widths[0])), pl.String)
            frame = pl.read_csv(content, has_header=False, separator=separator, schema=schema)
            if frame.height == lines:  # or else a stray quote may have swallowed rows
                return _grid_of(file, frame, allowance, separator=separator, open_ended=open_ended)
        except pl.exceptions.PolarsError:
            pass  # ragged or oddly quoted: the slower reader says where
    allowance.expect(file, CELLS, content.count(separator.encode()))
    frame, each = _read_ragged(content.decode(), separator, file, allowance)
    return _grid_of(file, frame, allowance, separator=separator, widths=each, open_ended=open_ended)


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict)


def _separator(head: str, file: str) -> tuple[str, list[int]]:
    """The separator that gives a header, or else on which most of the first rows agree; and each row's cells."""
    declared = re.match(r'"?sep=(.)"?\r?\n', head, re.IGNORECASE)
    best: tuple[tuple[int, int, int], str, list[int]] = ((-1, 0, 0), ",", [1])
    for separator in declared[1] if declared else _SEPARATORS:
        try:
            first = list(islice(_reader(head, separator), HEAD_ROWS))
        except csv.Error:
            continue
        widths = list(map(len, first))
        is_headed = any(len(row) == len(below) and _could_be_a_header(row) for row, below in pairwise(first))
        width, rows = (Counter(width for width in widths if width > 1).most_common(1) or [(1, 0)])[0]
        best = max(best, ((is_headed, rows, width), separator, widths), key=lambda each: each[0])
    if best[0][0] < 0:
        _refuse_long_cell(file, len(head))
    return best[1], best[2]


def _could_be_a_header(row: list[str]) -> bool:
    return len(row) > 2 and all(row[1:3]) and not set(_SEPARATORS) & set("".join(row))


def _read_ragged(text: str, separator: str, file: str, allowance: Allowance) -> tuple[pl.DataFrame, pl.Series]:
    chunks = []
    widths: list[int] = []
    count, width = 0, 1
    # Padding after a closing quote is harmless; anything else there, or a quote never closed, is not.
    text = re.sub(rf'" +(?={re.escape(separator)}|\r?$)', '"', text, flags=re.MULTILINE)
    reader = _reader(text, separator, strict=True)
    try:
        while rows := list(islice(reader, 20_000)):
            if reader.line_num > count + len(rows):
                _refuse_swallowed_rows(rows, count, separator, file)
            count, width = count + len(rows), max(width, *map(len, rows))
            allowance.expect_shape(file, count, width)
            chunks.append(_padded(rows))
            widths += map(len, rows)
    except csv.Error as error:
        if "field limit" in str(error):
            problem = f"A cell is past the limit of {sizes.CELL_BYTES:,} bytes, or a quote is never closed."
        else:
            problem = "A quote is misplaced or never closed: the file may be cut off."
        raise Refusal(Fault(problem, file, reader.line_num, remedy="Export it again.")) from None
    return pl.concat(chunks, how="diagonal").select(pl.all().replace("", None)), pl.Series(widths)


def _refuse_swallowed_rows(rows: list[list[str]], before: int, separator: str, file: str) -> None:
    """Two stray quotes, such as ditto marks, make the rows between them one cell."""
    for number, row in enumerate(rows, before + 1):
        lines = (line for cell in row if "\n" in cell for line in cell.split("\n")[1:])
        if len(row) > 2 and all(row[:2]) and any(line.count(separator) == len(row) - 1 for line in lines):
            problem = "A quote opens here and takes in the rows below it."
            raise Refusal(Fault(problem, file, number, remedy="Remove the stray quote."))


def _padded(rows: list[list[str]]) -> pl.DataFrame:
    columns = list(zip_longest(*rows)) or [(None,) * len(rows)]
    return pl.DataFrame([pl.Series(str(place), cells, pl.String) for place, cells in enumerate(columns)])
