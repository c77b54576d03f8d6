"""The sheets of an xlsx file, as text."""

import io
import re
import zipfile
import zlib
from dataclasses import dataclass
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import fastexcel
import polars as pl

from margin_admin.errors import Fault, Refusal
from margin_admin.limits.allowance import BYTES, Allowance
from margin_admin.limits.zips import open_zip, read_member
from margin_admin.tables.formats import merged_cells, workbook_sizes

_ERROR_CELL = re.compile(rb"""(<(?:\w+:)?c\b[^<>]*\bt=["'])e(["'])""")
_FORMULA = rb"<c\b([^<>]*?)(?: t=\"\w+\")?><f\b[^<>]*(?:/>|>[^<]*</f>)"
_UNCOMPUTED = re.compile(_FORMULA + rb"(?:<v\s*/>|<v></v>)?</c>")
_PLACEHOLDER = re.compile(_FORMULA + rb"<v>0</v></c>")
_FROM_1904 = re.compile(rb"""\bdate1904\s*=\s*["'](1|true)["']""")
_OTHER_PROPERTIES = re.compile(rb"<\w+:workbookPr\b(?![^<>]*date1904)[^<>]*/>")
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, LookupError, ParseError, ExpatError)
# The reader would take any other part for another format, such as .ods or .xlsb, which nothing here measures.
_NEEDED = re.compile(r"_rels/\.rels|xl/.*\.(xml|rels)")


@dataclass(frozen=True)
class Sheet:
    """One sheet's cells, from its first row and its first column that has anything."""

    name: str
    cells: pl.DataFrame
    is_hidden: bool
    merged: dict[int, pl.Series]  # as in `Grid`
    counts_from_1904: bool


def sheets(content: bytes, file: str, allowance: Allowance) -> list[Sheet]:
    """Returns each sheet that is not empty."""
    try:
        parts = _unzipped(content, file, allowance)
        long_decimals = _mend(parts)
        workbook_sizes.measure(parts, file, allowance)
        content = _zipped(parts)
        from_1904 = bool(_FROM_1904.search(parts.get("xl/workbook.xml", b"")))
        areas = merged_cells.areas_by_sheet(parts)
        del parts  # as large as the sheets themselves
        book = fastexcel.read_excel(content)
        loaded = (_sheet(book, name, areas.get(name), long_decimals, from_1904) for name in book.sheet_names)
        found = [sheet for sheet in loaded if sheet]
    except (*_DAMAGED, fastexcel.FastExcelError):
        if file.lower().endswith(".zip"):
            problem = "It is a zip of other files, or it is cut off."
            raise Refusal(Fault(problem, file, remedy="Unpack it, and send its files or their folder.")) from None
        problem = "It is not an xlsx workbook, or it is cut off."
        raise Refusal(Fault(problem, file, remedy="Save it again, as .xlsx or CSV.")) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # fastexcel's, which has no name to import
            raise
        problem = "It has a value that cannot be read, such as a vast number in a cell that is formatted as a date."
        raise Refusal(Fault(problem, file, remedy="Correct the cell, or save it as CSV.")) from None
    if not found:
        raise Refusal(Fault("The workbook is empty.", file))
    if all(sheet.is_hidden for sheet in found):
        raise Refusal(Fault("Only hidden sheets have anything in them.", file, remedy="Unhide the one to read."))
    return found


def _sheet(
    book: fastexcel.ExcelReader, name: str, areas: pl.DataFrame | None, long_decimals: bool, from_1904: bool
) -> Sheet | None:
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    if not sheet.height or not sheet.width:
        return None
    cells = sheet.to_polars()
    if long_decimals:
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        cells = pl.DataFrame([_in_full(*pair) for pair in zip(cells, numbers, strict=True)])
    if from_1904:  # a time with no date comes on its workbook's day zero, and that one would pass for a date
        cells = cells.select(pl.all().str.replace(r"^1904-01-01 ", "1899-12-31 "))
    merged: dict[int, pl.Series] = {}
    if areas is not None:
        first_column = sheet.selected_columns[0].absolute_index
        cells, merged = merged_cells.filled_down(cells, areas.with_columns(pl.col("column") - first_column))
    return Sheet(name, cells, sheet.visible != "visible", merged, from_1904)


def _in_full(text: pl.Series, number: pl.Series) -> pl.Series:
    """Returns a column's text with every decimal place. The reader writes only nine."""
    shortened = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    return number.cast(pl.String).zip_with(shortened, text).alias(text.name)


def _unzipped(content: bytes, file: str, allowance: Allowance) -> dict[str, bytes]:
    """Returns the workbook's XML, by its names in lower case."""
    with open_zip(content, file) as archive:
        allowance.take(file, BYTES, sum(entry.file_size for entry in archive.infolist()))
        entries = {entry.filename.lower().replace("\\", "/"): entry for entry in archive.infolist()}
        needed = {name: entry for name, entry in entries.items() if _NEEDED.fullmatch(name)}
        return {name: read_member(archive, entry, entry.file_size + 1) for name, entry in needed.items()}


def _zipped(parts: dict[str, bytes]) -> bytes:
    """Returns a workbook of these parts, so that the reader sees nothing but what was measured."""
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml)
    return content.getvalue()


def _mend(parts: dict[str, bytes]) -> bool:
    """Makes errors such as #N/A text, not blanks. Returns whether the workbook has long decimals."""
    long_decimals = False
    if _FROM_1904.search(properties := parts.get("xl/workbook.xml", b"")):
        # Excel writes a second set of properties, at which the reader would go back to counting from 1900.
        parts["xl/workbook.xml"] = _OTHER_PROPERTIES.sub(b"", properties)
    # A program that cannot compute formulas writes 0 for each, and asks Excel to compute them on opening.
    never_computed = b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"")
    for name, xml in parts.items():
        if b"sheetData" in xml:
            if re.search(rb"t=.e[\"']", xml):
                parts[name] = _ERROR_CELL.sub(rb"\1str\2", xml)
            if b"</f>" in xml:
                parts[name] = _UNCOMPUTED.sub(_named_as_uncomputed, parts[name])
                if never_computed:
                    parts[name] = _PLACEHOLDER.sub(_named_as_uncomputed, parts[name])
            long_decimals |= bool(re.search(rb"\.\d{10}|\dE-\d", parts[name], re.IGNORECASE))
    return long_decimals


def _named_as_uncomputed(cell: re.Match[bytes]) -> bytes:
    if b't="str"' in cell[0]:  # a formula whose result is the empty text
        return cell[0]
    return b"<c" + cell[1] + b' t="str"><v>#UNCALCULATED</v></c>'
