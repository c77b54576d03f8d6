import io

import fastexcel
from pypdf import PdfReader

from charges.calls.lifecycle import release
from charges.calls.models import Call
from tests.desk import text_of

NOTES = "as_of,account,security,quantity,contract_price\n2026-03-02,ALDER-D,NOTE,1000000,100"


def test_home_shows_what_is_required_and_what_is_owed(called):
    release.release(called.analyst, called.call)
    called.work()
    seen = text_of(called.browser(called.alder).get("/portal/"))
    assert "Required now $6,000,000 " in seen
    assert "Owed now $2,000,000.00 Next deadline 2026-03-03 10:16" in seen
    assert "Owed now $0.00" in text_of(called.browser(called.birch).get("/portal/"))


def test_the_statement_has_the_same_figures_as_pdf_and_workbook(desk):
    desk.open_book(deposit=0, var="as_of,account,var\n2026-03-02,ALDER-D,1234567890.12", positions=NOTES)
    browser = desk.browser(desk.alder)
    pdf, workbook = (browser.get("/portal/statement/", {"export": kind}).content for kind in ("pdf", "xlsx"))
    printed = " ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages)
    assert "Margin statement for 2026-03-02" in printed and "min left" not in printed
    first_page = " ".join(PdfReader(io.BytesIO(pdf)).pages[0].extract_text().split())
    assert "Still owed $1,235,567,890.12 First deadline 2026-03-03 09:30" in first_page
    assert "What changed" in first_page and "Components" not in first_page
    assert printed.count("$1,234,567,890.12") == 12  # none is broken
    sheets = fastexcel.read_excel(workbook)
    assert sheets.sheet_names[-3:] == ["Requirements", "Calls", "Components"]
    assert sheets.load_sheet("Calls").to_polars()["Owed"].max() == 1234567890.12


def test_a_call_that_is_part_paid_in_review_does_not_hide_the_deadline_of_another(called):
    sent = called.call
    release.release(called.analyst, sent)
    called.work()
    Call.objects.create(
        run=sent.run,
        division=sent.division,
        as_of=sent.as_of,
        account=sent.account,
        component="intraday_supplemental",
        cause="check",
        status="review",
        called=100,
        paid=1,
    )
    assert "First deadline 2026-03-03 10:16" in text_of(
        called.browser(called.alder).get("/portal/statement/?date=2026-03-03")
    )


def test_a_statement_for_a_date_that_is_not_one_says_so(called):
    assert "Enter a valid date" in text_of(called.browser(called.alder).get("/portal/statement/?date=soon"))
