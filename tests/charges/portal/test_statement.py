"""A statement's figures agree with its calls, and it is of one day."""

import csv
import io
from decimal import Decimal

import fastexcel
import pytest
from pypdf import PdfReader

from charges.calls.lifecycle import release
from tests.charges.calls.lifecycle.test_release import deposit
from tests.charges.calls.payments.wires import M, approve, report
from tests.desk import cycle, text_of


def statement(desk, day, **more):
    return desk.browser(desk.alder).get("/portal/statement/", {"date": day} | more)


def section(desk, day, title):
    rows = csv.DictReader(io.StringIO(statement(desk, day, export="csv").content.decode("utf-8-sig")))
    return [row for row in rows if row["Section"] == title]


def close(desk, balance, var):
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03", var=var), deposits=f"as_of,account,amount\n2026-03-03,ALDER-D,{balance}")
    desk.run()


def ask_for_a_return(desk, at):
    desk.at(at)
    legs = [{"security": "CASH", "quantity": -M}]
    desk.api(desk.alder).post("/api/v1/collateral-requests/", {"account": "ALDER-D", "legs": legs})
    approve(desk)


@pytest.mark.parametrize("approved_at", ["2026-03-03 15:00", "2026-03-03 17:30"])
def test_what_is_set_aside_at_a_close_explains_its_call(desk, approved_at):
    desk.open_book(deposit=5 * M)
    ask_for_a_return(desk, approved_at)
    close(desk, 5 * M, var=3_800_000)
    deposit(desk, "2026-03-04 09:00", 4 * M)  # it has left since
    dealer = section(desk, "2026-03-03", "Your accounts")[0]
    figures = [Decimal(dealer[name]) for name in ("Deposit", "Less set aside", "Excess", "Shortfall")]
    assert figures == [5 * M, M, 0, desk.call.called] and desk.call.called == 600_000
    assert section(desk, "2026-03-03", "Requirements")[0]["Shortfall at the cycle"] == "600000.00"


def test_the_page_the_workbook_and_the_pdf_all_show_what_is_set_aside(desk):
    desk.open_book(deposit=5 * M)
    ask_for_a_return(desk, "2026-03-03 15:00")
    close(desk, 5 * M, var=3_800_000)
    printed = PdfReader(io.BytesIO(statement(desk, "2026-03-03", export="pdf").content)).pages[0].extract_text()
    for seen in (text_of(statement(desk, "2026-03-03")), " ".join(printed.split())):
        assert "$5,000,000.00 $1,000,000.00 $0.00 $600,000.00" in seen
    workbook = fastexcel.read_excel(statement(desk, "2026-03-03", export="xlsx").content)
    assert workbook.load_sheet("Your accounts").to_polars()["Less set aside"][0] == M


def test_a_payment_that_the_close_does_not_show_yet_has_its_own_figure(desk):
    desk.open_book(deposit=3 * M)
    desk.at("2026-03-03 16:45")
    report(desk, M)
    close(desk, 3 * M, var=4_500_000)
    dealer = section(desk, "2026-03-03", "Your accounts")[0]
    assert (Decimal(dealer["Payments not yet shown"]), Decimal(dealer["Shortfall"])) == (M, desk.call.called)


def test_a_past_days_statement_leaves_out_later_calls_and_says_so(called):
    release.release(called.analyst, called.call)
    seen = text_of(statement(called, "2026-03-02"))
    assert "Called since this day 1 open call" in seen and "2,000,000.00" not in seen.split("Required at")[0]
    assert not section(called, "2026-03-02", "Calls")
    for day in ("2026-03-03", "2026-03-04"):  # for as long as it is owed
        assert [row["For"] for row in section(called, day, "Calls")] == ["2026-03-03 09:15 check"]


def test_a_shortfall_between_cycles_is_of_the_day_on_which_it_was_called(desk):
    desk.open_book(deposit=4 * M)
    deposit(desk, "2026-03-03 10:30", 2 * M)
    assert not section(desk, "2026-03-02", "Calls")
    assert [row["For"] for row in section(desk, "2026-03-03", "Calls")] == ["2026-03-03 shortfall"]


def test_the_csv_has_every_section_of_the_page(desk):
    desk.open_book(deposit=M)
    for title in ("Statement", "What you still owe", "Your accounts", "What changed", "Requirements", "Calls"):
        assert section(desk, "2026-03-02", title), title
    totals = [row["Amount"] for row in section(desk, "2026-03-02", "Components") if row["Role"] == "total"]
    assert "3000000.00" in totals
