import datetime as dt

import pytest

from margin_admin.clock import AsOf
from tests.charges.feeds.files import column, frame, notes, refusal


def positions(*quantities, separator=",", price="100"):
    rows = [("as_of", "account", "security", "quantity", "contract_price")]
    rows += [("2026-03-02", "A", "S", f'"{quantity}"', f'"{price}"') for quantity in quantities]
    return "\n".join(map(separator.join, rows))


def prices(as_of="2026-03-02", security="A", price="1"):
    return f'as_of,security,price\n"{as_of}","{security}","{price}"'


@pytest.mark.parametrize(
    "text", ["-1,250.50", "(1,250.50)", "$(1,250.50)", "-$1250.5", "1250.5-", "-1.250,50", "−1 250,5", "-1.2505E3"]
)
def test_a_number_is_read_as_a_back_office_writes_it(text):
    assert column("positions.csv", positions(text), "quantity") == [-1250.5]


@pytest.mark.parametrize("text", ["NaN", "inf", "-Infinity", "#VALUE!", "1e999", "5%", "1,2,3", "(-5)", "5mm", "N/A"])
def test_what_is_no_quantity_is_refused_by_value(text):
    assert "row 2, quantity" in refusal("positions.csv", positions(text))


def test_another_column_can_prove_the_decimal_mark():
    assert column("positions.csv", positions("1.250", separator=";", price="99,5"), "quantity") == [1250]


@pytest.mark.parametrize("separator", [";", "\t"])
def test_an_unproven_decimal_mark_must_be_stated(separator):
    text = positions("1.250", separator=separator)
    assert "--decimal" in refusal("positions.csv", text)
    assert column("positions.csv", text, "quantity", decimal="comma") == [1250]


def test_the_accounting_dash_is_zero():
    assert column("positions.csv", positions("$ -"), "quantity") == [0]


def test_one_slip_does_not_turn_thousands_into_decimals():
    assert "'1,250'" in refusal("positions.csv", positions("1,250", "2,50", price="99.5"))


def test_a_figure_that_a_spreadsheet_shortened_is_refused():
    assert "six digits" in refusal("positions.csv", positions("1.23457E+11"))


@pytest.mark.parametrize(("text", "price"), [("99-16", 99.5), ("99-16+", 99.515625), ("99-162", 99.5078125)])
def test_a_price_may_be_in_32nds(text, price):
    assert column("prices.csv", prices(price=text), "price") == [price]


@pytest.mark.parametrize("text", ["99-32", "99-168", "99-1", "1'234", "0", "-1"])
def test_a_doubtful_price_is_refused(text):
    assert f"{text!r}" in refusal("prices.csv", prices(price=text))


@pytest.mark.parametrize("blank", ["", "N/A", "NA", "-", "null"])
def test_an_optional_figure_may_be_marked_absent(blank):
    assert column("securities.csv", f"security,type,duration\nNA,equity,{blank}", "duration") == [None]


@pytest.mark.parametrize(
    "text",
    ["3/2/2026", "03/02/26", "20260302", "2-Mar-26", "March 2, 2026", "46083", "02.03.2026", "2026-03-02 00:00:00"],
)
def test_a_date_means_its_close(text):
    assert column("prices.csv", prices(text), "as_of") == [AsOf(dt.date(2026, 3, 2)).stamp]


@pytest.mark.parametrize(
    "text", ["3/2/2026 9:15 AM", "2026-03-02T14:15:00Z", "2026-03-02 09:15 EST", "2026-03-02 09:14:59.999"]
)
def test_a_time_is_in_new_york(text):
    assert column("prices.csv", prices(text), "as_of") == [dt.datetime(2026, 3, 2, 9, 15)]


@pytest.mark.parametrize("text", ["2026-02-30", "3/2", "2026-07-01 09:15 EST", "2026-03-02 25:00"])
def test_a_doubtful_time_is_refused(text):
    assert text in refusal("prices.csv", prices(text))


def test_a_time_that_the_clocks_skip_is_refused():
    assert "does not exist in New York" in refusal("prices.csv", prices("2026-03-08 02:30"))


def test_one_date_proves_day_first_for_the_whole_file():
    rows = frame("relationships.csv", "account,participant,start,end\nA,P,01/03/2026,31/12/2026")
    assert rows.row(0)[2:] == (dt.date(2026, 3, 1), dt.date(2026, 12, 31))


def test_dates_in_both_orders_are_refused():
    assert "one order" in refusal("liquidity.csv", "date,daily_liquidity_need\n13/03/2026,1\n03/16/2026,1")


@pytest.mark.parametrize("name", ["NA", "TRUE", "0012", "MAR26", "12345E678", "1234567", "NAN"])
def test_an_identifier_stays_text(name):
    assert column("prices.csv", prices(security=f" {name.lower()} "), "security") == [name]


@pytest.mark.parametrize("text", ["37833100", "37833100.0"])
def test_a_cusip_gets_its_leading_zero_back(text):
    assert column("prices.csv", prices(security=text), "security") == ["037833100"]


def test_a_restored_cusip_is_noted():
    assert "leading zeros of 037833100" in notes("prices.csv", prices(security="37833100"))


@pytest.mark.parametrize("text", ["9.13E+08", "1,23E+45", "1e+100"])
def test_a_cusip_turned_into_an_exponent_is_refused(text):
    assert "exponent" in refusal("prices.csv", prices(security=text))
