"""Files are measured as they would unpack, before they are read."""

import datetime as dt
import gzip
import io
import struct
import tracemalloc
from dataclasses import replace

import polars as pl
import pytest
import xlsxwriter

from charges.feeds.checking import check
from charges.feeds.sources import Source
from margin_admin.errors import Refusal
from margin_admin.limits import sizes
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.formats import grid
from tests.charges.feeds.files import column, parquet, refusal, source, workbook
from tests.margin_admin.limits.swollen import CELL, FOR_ANYONE, FOR_TRADES, book, parts_of, zipped

HEADER, ROW = b"member,name,kind\n", b"A,Alder,direct\n"


def lower(monkeypatch, **limits):
    monkeypatch.setattr(sizes, "DELIVERY", replace(sizes.DELIVERY, **limits))


def refusal_of(*sources, today=None):
    with pytest.raises(Refusal) as refused:
        check(list(sources), today=today)
    return str(refused.value)


SWOLLEN = {
    "plain": lambda: ROW * 20_000,
    "gzip": lambda: gzip.compress(ROW * 20_000),
    "zip": lambda: zipped({"xl/worksheets/sheet1.xml": ROW * 20_000}),
    "one text in every cell": lambda: workbook(S=[["x" * 1000]] * 200),
    "one category in every row": lambda: parquet(pl.DataFrame({"a": ["x" * 1000] * 200}).cast(pl.Categorical)),
    "one text in every row": lambda: parquet(pl.DataFrame({"name": ["x" * 1000] * 200})),
}


@pytest.mark.parametrize("way", SWOLLEN)
def test_bytes_are_counted_unpacked(way, monkeypatch):
    lower(monkeypatch, bytes=100_000)
    assert "limit of 100,000 bytes" in refusal("members.csv", SWOLLEN[way]())


@pytest.mark.parametrize("content", [HEADER + ROW * 10, parquet(pl.DataFrame({"a": range(11)}))], ids=["csv", "pq"])
def test_too_many_rows_are_refused(content, monkeypatch):
    lower(monkeypatch, rows=10)
    assert "limit of 10 rows" in refusal("members.csv", content)


@pytest.mark.parametrize("before", [0, 100])
def test_too_many_columns_are_refused(before):
    assert "20,000 columns" in refusal("members.csv", HEADER + ROW * before + b"x," * 20_001 + b"\n")


@pytest.mark.parametrize("size", [10_001, 200_000])
def test_too_long_a_cell_is_refused(size):
    assert "limit of 10,000 bytes" in refusal("members.csv", HEADER + b"A," + b"x" * size + b",direct\n")


def test_too_long_a_header_is_refused():
    content = b"member,name,kind," + b"x" * 501 + b"\nA,Alder,direct,1\n"
    assert "row 1: The header of column 4 is past the limit of 500 characters" in refusal("members.csv", content)


def test_a_sparse_sheet_is_refused_before_it_is_laid_out():
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "member")
        sheet.write("XFD1048576", "x")
    assert "cells in a workbook" in refusal("members.xlsx", content.getvalue())


@pytest.mark.parametrize("way", FOR_ANYONE)
def test_a_delivery_refuses_a_small_file_that_would_swell(way):
    make, words = FOR_ANYONE[way]
    assert words in refusal("members.xlsx", make())


@pytest.mark.parametrize("way", FOR_ANYONE | FOR_TRADES)
def test_a_what_if_refuses_those_and_more(way):
    make, words = (FOR_ANYONE | FOR_TRADES)[way]
    with pytest.raises(Refusal, match=words):
        grid.open_grids(make(), "trades", Allowance(sizes.TRADES))


def test_cells_need_no_address_and_empty_ones_do_not_count():
    styled = '<row r="1048576"><c r="XFD1048576" s="0"/></row>'
    (found,) = grid.open_grids(book(f"<row>{CELL * 3}</row>" * 2 + styled), "a.xlsx")
    assert found.head == [["1"] * 3] * 2


def test_a_zip_that_understates_its_size_is_not_unpacked():
    content = bytearray(zipped(parts_of(" " * 2**25)))
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, 100)
    refusal("members.xlsx", book(CELL + "<"))  # so that the reader's imports are not counted
    tracemalloc.start()
    said = refusal("members.xlsx", bytes(content))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "not an xlsx workbook" in said and peak < 2**22


def test_parquet_whose_texts_share_prefixes_counts_at_its_worst_in_a_what_if():
    pl.DataFrame({"a": [f"{n:020}" for n in range(5000)]}).write_parquet(content := io.BytesIO())
    values = b"\x15\x90\x4e"  # 5,000 of them, and then the page's encoding
    by_prefix = content.getvalue().replace(values + b"\x15\x00", values + b"\x15\x0e")
    with pytest.raises(Refusal, match="DELTA_BYTE_ARRAY"):
        grid.open_grids(by_prefix, "trades", Allowance(sizes.TRADES))


def test_uploaded_files_count_together_and_a_commands_do_not(monkeypatch):
    lower(monkeypatch, rows=3)
    files = [Source(f"members_{name}.csv", HEADER + f"{name},Sample,direct".encode()) for name in "AB"]
    today = dt.date(2026, 3, 2)
    assert "members_B.csv: With the files before it, it is past the limit of 3 rows" in refusal_of(*files, today=today)
    assert check([replace(file, is_local=True) for file in files], today=today).reference.members.height == 2


@pytest.mark.parametrize("name", ["parameters.toml", "columns.toml"])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"#" * 2**20 + b"\n", "1,048,576 bytes of TOML"),
        (b"\n" + b"a." * 5000 + b"a = 1", "row 2: It has tables or lists more than 20 deep"),
        (b"[[" + b"'a' . " * 5000 + b"a]]", "row 1: It has tables"),
        (b"a = {b = 1, " + b'"a".' * 5000 + b"a = 1}", "row 1: It has tables"),
    ],
)
def test_toml_has_limits(name, content, words):
    assert words in refusal_of(Source("members.csv", HEADER + ROW), Source(name, content))


def test_a_banks_xml_is_counted_by_its_elements():
    xml = b"<Document><BkToCstmrStmt>" + b"<a/>" * sizes.XML_NODES + b"</BkToCstmrStmt></Document>"
    assert "elements and attributes of XML" in refusal_of(Source("bank.xml.gz", gzip.compress(xml, 1)))


def test_rows_that_each_fit_may_not_add_up_past_the_limit():
    rows = "".join(f"2026-03-02,A,S{number},{10**14 + number},100\n" for number in range(100))
    said = refusal_of(source("positions.csv", "as_of,account,security,quantity,contract_price\n" + rows))
    assert "row 101, quantity: Without their signs, the rows of this time add up to more than the limit" in said


def test_blank_rows_in_any_number_are_skipped():
    assert column("members.csv", HEADER + b"\n" * 60_000 + ROW + b",,\n" * 60_000, "member") == ["A"]


def test_a_fault_in_every_row_makes_a_short_report():
    rows = "".join(f"2026-03-02,S{number},x{number}\n" for number in range(1000))
    assert refusal("prices.csv", "as_of,security,price\n" + rows).count("\n") == 0


def test_a_clean_file_needs_none_of_the_slow_readers(monkeypatch):
    monkeypatch.delattr(grid, "_read_ragged")
    monkeypatch.delattr("margin_admin.tables.cells.numbers.readings")
    assert column("prices.csv", "as_of,security,price\n2026-03-02,A,99.5", "price") == [99.5]
