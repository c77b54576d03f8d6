import datetime as dt
import gzip

import polars as pl
import pytest

from charges.feeds.columns.answers import Answers
from margin_admin.clock import AsOf
from margin_admin.tables.formats.grid import open_grids
from tests.charges.feeds.files import column, frame, notes, parquet, refusal, workbook

MEMBERS = "member,name,kind\n007,Société Alder,direct\nBIRCH,Birch,sponsored\n"
SAVED = {
    "utf-8 with a mark": MEMBERS.encode("utf-8-sig"),
    "utf-16": MEMBERS.encode("utf-16"),
    "utf-16, big end first": f"\ufeff{MEMBERS}".encode("utf-16-be"),
    "utf-32": MEMBERS.encode("utf-32"),
    "cp1252": MEMBERS.encode("cp1252"),
    "gzip": gzip.compress(MEMBERS.encode()),
    **{f"separator {mark!r}": MEMBERS.replace(",", mark).encode() for mark in (";", "\t", "|", ", ")},
    **{f"line end {end!r}": MEMBERS.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n")},
    "declared separator": ("sep=;\n" + MEMBERS.replace(",", ";")).encode(),
    "no last line end": MEMBERS.rstrip().encode(),
    "workbook": workbook(Sheet1=[line.split(",") for line in MEMBERS.splitlines()]),
    "parquet": parquet(pl.read_csv(MEMBERS.encode(), infer_schema=False)),
}
HEADER = ["as_of", "security", "price"]
DAY = dt.date(2026, 3, 2)
CLOSE, MORNING = AsOf(DAY).stamp, dt.datetime(2026, 3, 2, 9, 15)


@pytest.mark.parametrize("way", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(way):
    assert frame("members.csv", SAVED[way]).select("member", "name", "kind").rows() == [
        ("007", "Société Alder", "direct"),
        ("BIRCH", "Birch", "sponsored"),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["€", "Peña™", "ÉÈ", "½", "O’Neil – “A”", "£5 §2", "coding: cp1252 é"])
@pytest.mark.parametrize("rows", [1, 300])
def test_a_name_that_looks_like_no_language_is_read_as_written(encoding, name, rows):
    text = "member,name,kind\n" + "".join(f"M{number},{name},direct\n" for number in range(rows))
    assert set(frame("members.csv", text.encode(encoding))["name"]) == {name}


@pytest.mark.parametrize("content", [MEMBERS.encode("utf-16-le"), MEMBERS.encode("utf-16-be"), b"member\n\x81\n"])
def test_what_is_in_no_accepted_encoding_is_refused(content):
    assert "UTF-16 with a byte-order mark" in refusal("members.csv", content)


def test_an_inch_mark_swallows_no_rows():
    text = 'member,name,kind\nA,The 5" Fund,direct\nB,Birch,direct\nC,The 7" Fund,direct'
    assert column("members.csv", text, "name") == ['The 5" Fund', "Birch", 'The 7" Fund']


def test_ditto_marks_that_would_swallow_a_row_are_refused():
    assert "row 2: A quote opens" in refusal("members.csv", 'member,name,kind,note\nA,A,direct,"\nB,B,direct,"')


def test_a_quoted_cell_may_span_lines():
    assert column("members.csv", 'member,name,kind,note\nA,A,direct,"one\ntwo"\nB,B,direct,', "member") == ["A", "B"]


def test_a_workbook_keeps_dates_times_cusips_and_every_decimal():
    rows = [["Prices"], [], HEADER, [DAY, 37833100, 0.123456789012], [MORNING, "BRK.B", ("=99+0.5", 99.5)]]
    assert frame("prices.xlsx", workbook(Sheet1=rows)).drop("factor").rows() == [
        (CLOSE, "037833100", 0.123456789012),
        (MORNING, "BRK.B", 99.5),
    ]


@pytest.mark.parametrize("cell", [("=NA()", "#N/A"), ("=1/0", "#DIV/0!"), ("=1+1", ""), ("=1+1", 0)])
def test_a_formula_with_no_result_is_refused_even_where_a_blank_would_do(cell):
    said = refusal("prices.xlsx", workbook(Sheet1=[[], [*HEADER, "factor"], [DAY, "A", 100, cell]]))
    assert "row 3, factor" in said and "spreadsheet error" in said


@pytest.mark.parametrize("cusip", [1234567e5, 9.1282e105])
def test_a_cusip_that_a_workbook_holds_as_a_power_of_ten_is_refused(cusip):
    assert "exponent" in refusal("prices.xlsx", workbook(Sheet1=[HEADER, [DAY, cusip, 100]]))


def test_a_numeric_cell_is_not_reread_with_a_decimal_comma():
    content = workbook(Sheet1=[HEADER, [DAY, "A", 99.125], [DAY, "B", 99.5]])
    assert column("prices.xlsx", content, "price", decimal="comma") == [99.125, 99.5]
    assert "'99.125' has a point" in refusal("prices.xlsx", workbook(S=[HEADER, [DAY, "A", 99.125], [DAY, "B", "9,5"]]))


def test_a_cover_sheet_is_passed_over_with_a_note():
    content = workbook(Cover=[["Read me first"]], Data=[HEADER, [DAY, "A", 100]])
    assert column("prices.xlsx", content, "price") == [100]
    assert "ignored the sheets Cover" in notes("prices.xlsx", content)


def test_two_sheets_of_one_feed_are_refused():
    rows = [HEADER, [DAY, "A", 100]]
    assert "Old, New" in refusal("prices.xlsx", workbook(Old=rows, New=rows))


def test_a_faulty_sheet_of_a_feed_is_not_passed_over():
    content = workbook(prices=[HEADER, [DAY, "A", 100]], members=[["member", "name"], ["A", "Alder"]])
    assert "kind is missing" in refusal("book.xlsx", content)


@pytest.mark.parametrize("zone", ["UTC", "America/New_York", "Asia/Tokyo"])
def test_parquet_times_come_to_new_york(zone):
    times = pl.Series([MORNING, dt.datetime(2026, 3, 2)]).dt.replace_time_zone("America/New_York")
    rows = pl.DataFrame({"as_of": times.dt.convert_time_zone(zone), "security": "A", "price": 1})
    assert column("prices.parquet", parquet(rows), "as_of") == [MORNING, CLOSE]


def test_parquet_columns_may_have_any_type():
    rows = pl.DataFrame({"as_of": [DAY], "account": 1001.0, "security": 37833100, "quantity": -5, "price": "99.125"})
    rows = rows.with_columns(pl.col("price").cast(pl.Decimal(9, 3)), tags=[1, 2], age=dt.timedelta(days=1))
    read = frame("positions.parquet", parquet(rows), answers=Answers(ignore=("tags", "age")))
    assert read.row(0) == (CLOSE, "1001", None, "037833100", -5, 99.125, None)
    assert "tags: We do not know" in refusal("positions.parquet", parquet(rows))


def test_a_parquet_header_is_never_taken_for_a_pattern():
    rows = pl.DataFrame({"*": ["x"], "^.*$": ["y"], "^($": ["z"], "0": ["w"]})
    (grid,) = open_grids(parquet(rows), "any.parquet")
    assert grid.head == [["*", "^.*$", "^($", "0"], ["x", "y", "z", "w"]]


@pytest.mark.parametrize("content", [b"", b"\xef\xbb\xbf", b" \n,,\n", b"member,name,kind\n", gzip.compress(b"")])
def test_an_empty_file_is_refused(content):
    assert "empty" in refusal("members.csv", content)


@pytest.mark.parametrize("way", ["utf-16", "gzip", "workbook", "parquet"])
def test_a_file_cut_off_is_refused(way):
    assert "cut off" in refusal("members.csv", SAVED[way][:-9])


@pytest.mark.parametrize("end", [b"CEDAR,Ced", b'CEDAR,"Cedar, In', b"CEDAR CAP,Ced", b"CED"])
def test_a_last_row_cut_off_is_refused(end):
    assert "cut off" in refusal("members.csv", MEMBERS.encode() + end)


@pytest.mark.parametrize(("content", "cause"), [(b"<html><p>Sign in", "web page"), (b"\xd0\xcf\x11\xe0", "old or")])
def test_what_is_no_table_is_named(content, cause):
    assert cause in refusal("members.csv", content)
