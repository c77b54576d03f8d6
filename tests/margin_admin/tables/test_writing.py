import csv
import io
import zipfile

import fastexcel
import polars as pl
import pytest

from margin_admin.tables.write import Sheet, csv_bytes, formula_guarded, workbook_bytes
from tests.charges.feeds.files import frame

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)"]


def test_csv_guards_text_and_leaves_numbers():
    content = csv_bytes(Sheet("s", ["=head", "n"], [(text, -5) for text in FORMULAS]))
    rows = list(csv.reader(content.decode("utf-8-sig").splitlines()))
    assert rows == [["'=head", "n"], *([f"'{text}", "-5"] for text in FORMULAS)]


def test_result_files_guard_text():
    assert pl.DataFrame({"a": FORMULAS}).select(formula_guarded("a"))["a"].to_list() == [
        f"'{text}" for text in FORMULAS
    ]


def test_a_workbook_holds_no_formula():
    content = workbook_bytes([Sheet("s", ["a"], [[text] for text in [*FORMULAS, "{=1+1}"]])])
    assert b"<f" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
    assert fastexcel.read_excel(content).load_sheet(0).to_polars()["a"].to_list() == [*FORMULAS, "{=1+1}"]


@pytest.mark.parametrize("write", [csv_bytes, lambda sheet: workbook_bytes([sheet])], ids=["csv", "xlsx"])
def test_guarded_text_imports_as_it_was(write):
    content = write(Sheet("s", ["member", "name", "kind"], [(text, text, "direct") for text in FORMULAS]))
    assert frame("members.csv", content).select("member", "name").rows() == [(text, text) for text in FORMULAS]
