"""Identifiers are always text, whatever a spreadsheet took them for."""

import re

import polars as pl

from margin_admin.tables.formats.text import INVISIBLE

SPREADSHEET_ERROR = r"^#(N/A.*|[A-Z/0]+[!?]|UNCALCULATED|#+)$"
MEND_THE_FORMULA = ("{} is a spreadsheet error.", "Open the file, mend or compute the formula, and save it again.")
_LONGEST = 64
_EXPONENT = re.compile(r"(?i)\d([.,]\d+)?E\+\d+|\d[.,]\d+E\d+|(?=\d{12})\d{1,8}0{5,}(\.0)?|\d{20,}|\dE\d\d\d?")


class Unreadable(Exception):
    """A cell's problem, with {} for its value, and the remedy."""


def unguarded(cell: str) -> str:
    """Returns a cell less the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return cell[1:] if re.match(r"'[=+\-@]", cell) else cell


def read_code(cell: str) -> str:
    """Returns an identifier in capitals, less a spreadsheet's quoting, or raises Unreadable."""
    if cell[0] in "='‘":
        cell = re.sub(r"""^="(.*)"$|^['‘](.+?)['’]?$""", r"\1\2", cell).strip(INVISIBLE) or cell
    if cell[0] == "#" and re.fullmatch(SPREADSHEET_ERROR, cell):
        raise Unreadable(*MEND_THE_FORMULA)
    if len(cell) > _LONGEST or not cell.replace("\xa0", " ").isprintable():
        raise Unreadable(f"{{}} is not an identifier: one line of at most {_LONGEST} characters.", "")
    return cell.upper()


def read_security(cell: str) -> str:
    """Returns a security's identifier, with the leading zeros that a CUSIP has lost, or raises Unreadable."""
    if cell[0].isdigit() and _EXPONENT.fullmatch(cell):
        raise Unreadable(
            "{} is a CUSIP that a spreadsheet took for a number with an exponent, and it cannot be recovered.",
            "Format the column as text, and export it again from its source.",
        )
    code = read_code(cell)
    if re.fullmatch(r"\d{6,9}\.0", code):  # from a column of floats
        code = code.removesuffix(".0")
    if code.isascii() and code.isdigit() and 6 <= len(code) <= 8:
        from stdnum import cusip

        return code.zfill(9) if cusip.is_valid(code.zfill(9)) else code
    return code


def are_plain(cells: pl.Series) -> bool:
    """Whether the readers above would leave every one as it is: none could be a number, but for a whole CUSIP."""
    numeric = cells.str.contains(r"^[0-9][0-9.]*(E-?[0-9]+)?$") & ~cells.str.contains(r"^[0-9]{9}$|^[0-9]{6}E[0-9]{2}$")
    return bool((cells.str.contains(rf"^[A-Z0-9][A-Z0-9._/-]{{0,{_LONGEST - 1}}}$") & ~numeric).all())


def respellings(names: pl.Series, known: pl.Series) -> dict[str, str]:
    """Returns, for each unknown name, the one known name that differs only in its share-class mark."""
    distinct = names.unique().drop_nulls()
    strange = distinct.filter(~distinct.is_in(known.implode()))
    if strange.is_empty():
        return {}
    plain = pl.col("name").str.replace(r"^([A-Z]{1,6})[./ _-]([A-Z]{1,2})$", "${1}${2}").alias("plain")
    unique = known.to_frame("name").with_columns(plain).unique("plain", keep="none")
    matched = strange.to_frame("name").with_columns(plain).join(unique, on="plain")
    return dict(matched.select("name", "name_right").iter_rows())
