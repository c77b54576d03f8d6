"""Inputs that once crashed a parser, each with what is now said of it."""

from pathlib import Path

import pytest

from margin_admin.errors import Refusal
from tests.charges.feeds.files import column
from tests.fuzz import seeds
from tests.fuzz.targets import TARGETS

POSITIONS = "positions.csv\nas_of,account,security,quantity,contract_price\n"
TABLES = {
    "a name with a time that the clocks skip": (
        "deposits_2026-03-08_0230.csv\naccount,amount\nOAK-D,5\n",
        "0230.csv: The time in its name .* does not exist in New York",
    ),
    "32nds in Arabic digits": (f"{POSITIONS}2026-03-03,OAK-D,X,5,٩٩-١٦\n", "row 2, contract_price: .* not a number"),
    "a share of a day in Arabic digits": (
        "deposits.csv\ndate,time,account,amount\n2026-03-03,0.٣٣٣,OAK-D,5\n",
        "row 2, date: .* not a date",
    ),
    "seconds in Arabic digits": (
        "BOLT.csv\ntime,open,high,low,close\n١٧٧٢٥٤٨٢٠٠,1,3,1,2\n",
        "row 2, time: .* not a date",
    ),
    "a total of another column, whose sum overflows": (
        "deposits.csv\nas_of,account,amount,value\n"
        f"2026-03-03,A,5,{9 * 10**27}\n2026-03-03,OAK-E,5,{9 * 10**27}\nTotal,,7,\n",
        "own total is 7, and amount adds up to 10",
    ),
    "a tenor of 4,400 digits": (f"fred.csv\nDATE,DGS{'1' * 4400}\n2026-03-03,4\n", "not daily par yields"),
}
CALLS = "parameters.toml\n[gsd.calls]\n"
PARAMETERS = {
    "4,400 digits": (f"parameters.toml\nedition = {'1' * 4400}", "whole number that is too long"),
    "4,000 hexadecimal digits": (f"parameters.toml\nedition = 0x{'f' * 4000}", "edition: .* too long"),
    "400 digits in quotes": (f'{CALLS}late_minutes = "{"9" * 400}"', r"at most 1,440 minutes, not 1\.00e\+400"),
    "more dollars than can be rounded": (f"{CALLS}senior_threshold = -1e30", r"at least \$0\.00, not −1\.00e\+30"),
    "tables too deep to quote": (f"{CALLS}late_minutes = {'{ a.a.a.a.a = ' * 250}1{' }' * 250}", "more than 20 deep"),
    "answers too deep to read": (f"columns.toml\nonly = {'[' * 900}", "more than 20 deep"),
    "a time with a zone": (f'{CALLS}close_starts = "16:30Z"', "gsd.calls.close_starts: .* with no zone"),
    "a number for a time": (f"{CALLS}noon_deadline = 1445", "gsd.calls.noon_deadline: .* with no zone"),
}


def refuses(target, data, said):
    with pytest.raises(Refusal, match=said):
        TARGETS[target].read(data)


@pytest.mark.parametrize(("text", "said"), TABLES.values(), ids=TABLES)
def test_a_table(text, said):
    refuses("tables", text.encode(), said)


@pytest.mark.parametrize(("text", "said"), PARAMETERS.values(), ids=PARAMETERS)
def test_toml(text, said):
    refuses("parameters", text.encode(), said)


def test_a_declared_separator_of_two_bytes():
    assert column("liquidity.csv", "sep=§\ndate§daily_liquidity_need\n2026-03-03§5\n", "daily_liquidity_need") == [5]


def test_a_date_that_makes_the_workbooks_reader_panic():
    book = seeds.workbooks()[0].replace(b'<c r="A3"><v>46084<', b'<c r="A3" s="1"><v>-1e308<')
    refuses("workbooks", book, "formatted as a date")


def test_a_page_of_parquet_that_makes_polars_end_its_process():
    """One byte differs from a sound file, and makes a run of nulls seem to need 2^61 bytes."""
    refuses("parquet", Path(__file__).with_name("endless_run.parquet").read_bytes(), "cut off or damaged")
