"""CSV and workbooks in which text stays text: nothing that begins with =, +, - or @ becomes a formula."""

import codecs
import csv
import datetime as dt
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import IO, Any

import polars as pl

from margin_admin.clock import NEW_YORK, AsOf
from margin_admin.units import Unit

_FORMULA = r"^([=+\-@\t\r])"
_FORMATS = {Unit.DOLLARS: "#,##0.00", Unit.FRACTION: "0.00##%"}
_SHEET_ROWS = 1_048_575


@dataclass(frozen=True)
class Sheet:
    title: str
    headers: Sequence[str]
    rows: Iterable[Sequence[Any]]
    units: Sequence[Unit] = ()


def formula_guarded(column: str) -> pl.Expr:
    """Returns a text column with an apostrophe before whatever a spreadsheet would take for a formula."""
    return pl.col(column).str.replace(_FORMULA, "'${1}")


def csv_bytes(sheet: Sheet) -> bytes:
    """Returns a sheet as a CSV file that Excel opens rightly."""
    write_csv(sheet, content := io.BytesIO())
    return content.getvalue()


def write_csv(sheet: Sheet, file: IO[bytes]) -> int:
    """Writes that file a row at a time, and returns how many rows follow its headers."""
    writer = csv.writer(codecs.getwriter("utf-8-sig")(file))  # without the mark, Excel reads UTF-8 as cp1252
    writer.writerow(_csv_cell(_plain(header)) for header in sheet.headers)
    count = 0
    for row in sheet.rows:
        writer.writerow(_csv_cell(_plain(value)) for value in row)
        count += 1
    return count


def _csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        return re.sub(_FORMULA, r"'\1", value)
    return value.isoformat(" ", "seconds") if isinstance(value, dt.datetime) else value


def _plain(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dt.datetime) and value.tzinfo:
        return value.astimezone(NEW_YORK).replace(tzinfo=None)
    if isinstance(value, AsOf):
        return str(value)
    return value if value is None or isinstance(value, int | float | Decimal | dt.date) else str(value)


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    """Returns sheets as an xlsx file. One with too many rows goes on in another."""
    import xlsxwriter

    options = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True, "in_memory": True}
    with xlsxwriter.Workbook(content := io.BytesIO(), options) as book:
        styles = {key: book.add_format({"num_format": code}) for key, code in _FORMATS.items()}
        moments = {dt.date: "yyyy-mm-dd", dt.datetime: "yyyy-mm-dd hh:mm:ss"}
        dated = {kind: book.add_format({"num_format": code}) for kind, code in moments.items()}
        for sheet in sheets:
            rows = [[_plain(value) for value in row] for row in sheet.rows]
            for start in range(0, len(rows) or 1, _SHEET_ROWS):
                page = _new_page(book, sheet)
                for down, row in enumerate(rows[start : start + _SHEET_ROWS], 1):
                    for across, value in enumerate(row):
                        if isinstance(value, str):
                            page.write_string(down, across, value)
                        elif value is not None:
                            unit = sheet.units[across] if sheet.units else Unit.TEXT
                            page.write(down, across, value, dated.get(type(value)) or styles.get(unit))
    return content.getvalue()


def _new_page(book: Any, sheet: Sheet) -> Any:
    name = re.sub(r"[\[\]:*?/\\']", " ", sheet.title)[:27].strip() or "Sheet"
    taken = {page.name.lower() for page in book.worksheets()}
    page = book.add_worksheet(f"{name} {len(taken) + 1}" if name.lower() in taken else name)
    bold = book.add_format({"bold": True, "bottom": 1})
    for across, header in enumerate(sheet.headers):
        page.write_string(0, across, header, bold)
        page.set_column(across, across, max(20, len(header) + 2))
    page.freeze_panes(1, 0)
    return page
