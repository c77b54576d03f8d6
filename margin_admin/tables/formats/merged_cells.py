"""A workbook's merged cells. The file keeps each one's value in its first cell only, but it holds in every row."""

import re
from xml.etree import ElementTree

import polars as pl

_AREA = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?\bref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")


def areas_by_sheet(parts: dict[str, bytes]) -> dict[str, pl.DataFrame]:
    """Returns the column and the first and last row, all from 0, of each merged cell of several rows, by sheet."""
    merging = {name.removeprefix("xl/"): xml for name, xml in parts.items() if b"mergeCell " in xml}
    if not merging:
        return {}
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.get("Id"): link.get("Target", "").lower().removeprefix("/").removeprefix("xl/") for link in links}
    found = {}
    for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        areas = _AREA.findall(merging.get(targets.get(link, ""), b""))
        rows = [(column_number(letters) - 1, int(top) - 1, int(bottom) - 1) for letters, top, bottom in areas]
        frame = pl.DataFrame(rows, dict.fromkeys(["column", "top", "bottom"], pl.Int64), orient="row")
        found[sheet.get("name", "")] = frame.filter(pl.col("top") >= 0, pl.col("bottom") > pl.col("top"))
    return found


def column_number(letters: bytes) -> int:
    """Returns 1 for column A, and 27 for AA."""
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def filled_down(cells: pl.DataFrame, areas: pl.DataFrame) -> tuple[pl.DataFrame, dict[int, pl.Series]]:
    """Returns the cells with each merged one's value in its other rows, and the first row of the cell in each of them.

    A row with nothing of its own stays empty: it only makes a title, or one row of data, taller. No value is copied
    sideways, so a title across the sheet stays one cell.
    """
    rows = pl.DataFrame({"row": pl.int_range(cells.height, eager=True)})
    is_covered = (pl.col("row") > pl.col("top")) & (pl.col("row") <= pl.col("bottom"))
    tops = {}
    for (place,), own in areas.filter(pl.col("column").is_between(0, cells.width - 1)).group_by("column"):
        beside = rows.join_asof(own.sort("top"), left_on="row", right_on="top")
        tops[place] = beside.select(pl.when(is_covered).then("top")).to_series()
    if not tops:
        return cells, {}

    is_own = [column.is_not_null() for column in cells]
    for place, top in tops.items():
        is_own[place] &= top.is_null()
    has_its_own = pl.DataFrame(is_own).select(pl.any_horizontal(pl.all())).to_series()

    columns = cells.get_columns()
    firsts = {}
    for place, top in tops.items():
        firsts[place] = pl.select(pl.when(has_its_own).then(top)).to_series()
        columns[place] = columns[place].gather(firsts[place].fill_null(rows["row"]))
    return pl.DataFrame(columns), {place: first + 1 for place, first in firsts.items()}
