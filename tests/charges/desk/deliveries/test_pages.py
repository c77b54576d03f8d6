"""Nobody lowers margin alone: once a run exists, an upload, a price or an edit needs a second person."""

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from charges.feeds.models import Delivery, Security
from charges.runs.models import Run, current
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import staff_url, url_of
from members.models import Member
from tests.books import csv_text
from tests.charges.commands.test_calculate import BAD_BOOKS, BOOK
from tests.desk import cycle, text_of


def upload(browser, feeds):
    files = [SimpleUploadedFile(f"{feed}.csv", csv_text(rows).encode()) for feed, rows in feeds.items()]
    return browser.post(staff_url("upload"), {"uploads": files}, follow=True)


def test_a_first_book_is_previewed_stored_and_run_by_itself(desk):
    browser = desk.browser(desk.analyst)
    assert "7,654,321" in text_of(upload(browser, BOOK)) and not Member.objects.exists()
    browser.post(url_of(Delivery.objects.get(), "confirm"))
    desk.tick()
    assert current().get().requested_by == "(scheduler)"


def test_every_fault_is_shown_with_its_place_and_nothing_is_kept(desk):
    prices = "as_of,security,price\n2026-03-02,NOTE,abc\n2026-13-45,BOND,100"
    seen = text_of(upload(desk.browser(desk.analyst), BOOK | {"prices": prices}))
    assert "prices.csv 2 1 price abc" in seen and "prices.csv 3 1 as_of 2026-13-45" in seen
    assert not Delivery.objects.exists()


def test_after_a_run_an_upload_waits_for_approval_and_shows_what_it_corrects(desk):
    desk.open_book()
    browser = desk.browser(desk.analyst)
    upload(browser, {"var": cycle("2026-03-02", var=1)["var"]})
    browser.post(url_of(Delivery.objects.first(), "confirm"), {"reason": "The model was run again."})
    assert Delivery.objects.first().status == "pending" and not current().get().rerun_because
    assert "VaR 3,000,000 1" in text_of(desk.browser(desk.approver).get(url_of(Proposal.objects.get())))
    approvals.approve(desk.approver, Proposal.objects.get())
    assert Delivery.objects.first().status == "stored" and current().get().rerun_because


def test_what_is_stored_is_what_was_previewed_or_nothing(desk):
    desk.open_book()
    browser = desk.browser(desk.analyst)
    upload(browser, {"securities": "security,type,coupon\nNOTE,treasury,5"})
    browser.post(url_of(Delivery.objects.first(), "confirm"), {"reason": "A wrong coupon."})
    desk.deliver(securities="security,type,maturity\nNOTE,treasury,2040-02-15")
    with pytest.raises(Conflict, match="would not store what was shown"):
        approvals.approve(desk.approver, Proposal.objects.get())
    assert Security.objects.get(pk="NOTE").coupon == 4 and Proposal.objects.get().status == "lapsed"


def test_a_failed_run_says_why_and_runs_again_once_its_price_is_approved(desk):
    desk.deliver(**BOOK | BAD_BOOKS["BOND has no price"])
    (run,), browser = desk.run(), desk.browser(desk.analyst)
    assert "This run failed, and has no figures Security BOND has no price" in text_of(browser.get(url_of(run)))
    browser.post(staff_url("supply_prices", run.pk), {"price_0": "99-16+", "reason": "From the dealer's screen."})
    desk.work()
    assert Run.objects.count() == 1
    approvals.approve(desk.approver, Proposal.objects.get())
    desk.work()
    address = staff_url("figures", current().get().pk, account="BIRCH-S", participant="FUND", component="positions")
    assert "99.515625" in text_of(browser.get(address))


def test_an_edit_of_capital_is_approved_and_audited_with_before_and_after(desk):
    desk.open_book()
    form = {"name": "Sample Dealer Alder", "kind": "direct", "capital": "$1,000,000", "reason": "A new report."}
    desk.browser(desk.analyst).post(staff_url("enter", "members", key="ALDER"), form)
    assert Member.objects.get(pk="ALDER").capital == 9_000_000_000
    approvals.approve(desk.approver, Proposal.objects.get())
    assert Member.objects.get(pk="ALDER").capital == 1_000_000
    seen = text_of(desk.browser(desk.viewer).get(url_of(Member.objects.get(pk="ALDER"))))
    assert "approver Reference changed Delivery 2. A new report.".replace("2", str(Delivery.objects.first().pk)) in seen
    assert desk.run()[0].totals["excess_capital_premium"] == (3_050_000 - 1_000_000) * 2 * 100
