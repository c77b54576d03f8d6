"""The bank's files are ordinary deliveries, by every way in."""

import shutil

import pytest

from charges.desk.deliveries.intake import deliver
from charges.feeds.bank.entries import entries_of
from charges.feeds.book import ALWAYS
from charges.feeds.feed import EVER
from charges.feeds.models import Delivery
from charges.feeds.sources import Hints, Source, sources_at
from charges.feeds.store.book import current_book
from charges.runs.models import current
from charges.runs.suspects import unsettled
from margin_admin.cli import main
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.pages.links import staff_url, url_of
from members.models import Account
from tests.charges.desk.deliveries.test_withdrawal import withdraw
from tests.charges.desk.layouts.files import post, upload
from tests.charges.feeds.bank.camt import camt, entry, part
from tests.charges.feeds.bank.test_camt import zipped
from tests.desk import text_of
from tests.outside import ROOT

NAMELESS = entry(5, at="2026-03-03 09:15", remittance=["=Line one", "line two " * 15, "line three " * 12])
ENTRIES = [entry(100, "B1", parts=[part(50), part(50)]), NAMELESS, NAMELESS]
STATEMENT = camt("053", ENTRIES, opening=1000)


@pytest.fixture
def evening(desk):
    desk.open_book()
    desk.at("2026-03-03 19:00")
    return desk


def stored():
    return entries_of(current_book().between("bank", EVER, ALWAYS))


def test_a_feeds_statement_is_stored_once_and_marks_no_run(evening, verdict):
    answers = [post(evening, evening.feed, STATEMENT, name="C53.20260303").status_code for _ in range(2)]
    assert answers == [201, 200]
    assert [each.cents for each in stored()] == [500, 500, 5000, 5000]
    assert current_book().between("bank_statements", EVER, ALWAYS)["closing"].to_list() == [1110]
    assert not current().get().rerun_because and verdict()[0] == 0


def test_a_persons_zip_is_previewed_and_waits_for_approval(evening):
    browser = evening.browser(evening.analyst)
    assert "1,110" in text_of(upload(browser, zipped(a_xml=STATEMENT), "files.zip"))
    browser.post(url_of(Delivery.objects.first(), "confirm"), {"reason": "Today's statement."})
    assert not stored()
    approvals.approve(evening.approver, Proposal.objects.get())
    assert len(stored()) == 4


def test_withdrawing_a_notification_keeps_what_the_statement_sent_again(evening):
    early = camt("052", [*ENTRIES, entry(7, "WRONG")])
    first = deliver(COMMAND_LINE, [Source("early.xml", early)])
    deliver(COMMAND_LINE, [Source("late.xml", STATEMENT)])
    before = stored()
    withdraw(evening, first)
    assert stored() == [each for each in before if each.bank_reference != "WRONG"] != before


def test_downloaded_rows_add_nothing(evening):
    post(evening, evening.feed, STATEMENT, name="a.xml")
    for feed in ("bank", "bank_statements"):
        rows = evening.browser(evening.analyst).get(staff_url("stored_rows"), {"feed": feed, "export": "csv"}).content
        assert b"2026-03-03" in rows and post(evening, evening.feed, rows, name=f"{feed}.csv").status_code == 200


def test_an_entry_booked_after_today_is_refused(evening):
    answer = post(evening, evening.feed, camt("054", ENTRIES, day="2026-03-04"), name="a.xml")
    assert "is after today" in answer.content.decode()


def test_a_status_that_the_desk_has_not_seen_is_suspect(evening):
    rows = "booked_at,bank_reference,amount,Status\n2026-03-03,B1,5,Booked\n2026-03-03,B2,6,{}\n"
    browser = evening.browser(evening.analyst)
    assert "Not every row of this column is Booked" in text_of(
        upload(browser, rows.format("Held").encode(), "bank.csv")
    )
    for status in ("Held", "Final"):
        post(evening, evening.feed, rows.format(status).encode(), name="bank.csv", only="Status=Booked")
    assert "Status is 'Final' in the bank" in text_of(browser.get(url_of(unsettled().get())))
    assert [each.cents for each in stored()] == [500]


def test_a_bank_account_marks_no_run_and_outlasts_a_file_without_it(evening):
    evening.deliver(accounts="account,member,division,type,bank_account\nALDER-D,ALDER,GSD,dealer,0077")
    evening.deliver(accounts="account,member,division,type\nALDER-D,ALDER,GSD,dealer")
    assert Account.objects.get(pk="ALDER-D").bank_account == "0077" and not current().get().rerun_because


@pytest.mark.slow
def test_a_book_may_hold_the_banks_files_under_any_name(tmp_path):
    book = shutil.copytree(ROOT / "tests/trials/base-bonds", tmp_path / "book")
    assert main(["calculate", str(book), "--out", str(tmp_path / "without")]) == 0
    for name in ("C53.20260303", "bank.xml", "deposits.xml", "_old.xml"):
        (book / name).write_bytes(STATEMENT)
    (book / "blank.csv").write_text("a,b\n1,2\n")
    assert main(["calculate", str(book), "--out", str(tmp_path / "with")]) == 0
    assert (tmp_path / "with/charges.csv").read_text() == (tmp_path / "without/charges.csv").read_text()
    names = {source.name for source in sources_at([book], Hints())[0] if source.is_camt}
    assert names == {"C53.20260303", "bank.xml", "deposits.xml"}
