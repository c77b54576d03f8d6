import datetime as dt
import re
from decimal import Decimal

import pytest

from charges.calls.lifecycle import release
from charges.calls.models import Call, Relief, Uncalled
from charges.calls.payments import recording
from charges.calls.relief import waivers
from margin_admin.clock import now
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import approvals
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.tables.formats.grid import open_grids
from tests.desk import cycle, text_of

FINDING = "The trade was booked twice."


def ask(desk, **particulars):
    return waivers.request_relief(desk.analyst, desk.call, "trade_error", FINDING, **particulars).proposal


def exposure(check):
    return check.charges.get(account="ALDER-D", component="mtm_exposure").amount


def waive(desk, **particulars):
    approvals.approve(desk.approver, ask(desk, **particulars))


def test_a_waived_trade_error_is_not_called_again_but_is_on_record(called):
    waive(called)
    check = called.move("2026-03-03 09:30", 98)
    assert (exposure(check), check.amount, Call.objects.count()) == (2_000_000, 0, 1)
    assert Uncalled.objects.get().reason == "Approved relief of $2,000,000.00 was in force."


def test_a_further_loss_is_called(called):
    waive(called)
    called.move("2026-03-03 09:30", 96.5)
    assert called.call.owed == 1_500_000


def test_a_reversed_error_hides_nothing(called):
    waive(called)
    called.move("2026-03-03 09:30", 100)
    called.move("2026-03-03 09:45", 98.5)
    assert called.call.owed == 1_500_000


def test_relief_that_has_expired_is_called(called):
    waive(called, expires_at=now() + dt.timedelta(minutes=20))
    assert called.move("2026-03-03 09:30", 98).amount == 0
    called.move("2026-03-03 09:45", 98)
    assert called.call.owed == 2_000_000


def test_relief_approved_after_a_cycle_goes_back_on_no_baseline(called):
    asked = ask(called)
    called.at("2026-03-03 12:05")
    called.deliver(**cycle("2026-03-03 12:00", price=98))
    called.run()
    approvals.approve(called.approver, asked)
    check = called.move("2026-03-03 13:00", 97)
    assert exposure(check) == check.amount == 1_000_000


def test_a_reduction_keeps_the_deadline_and_the_member_hears_the_amount_not_the_finding(called, mailoutbox):
    release.release(called.analyst, called.call)
    called.work()
    due = called.call.due_at
    called.wait(5)
    waive(called, reduce_to=Decimal(750_000))
    called.work()
    told = [message for message in mailoutbox if message.to == ["margin@alder.example"]]
    assert (called.call.owed, called.call.due_at) == (750_000, due)
    assert "$750,000.00" in told[-1].subject and not any(FINDING in message.body for message in told)


def test_a_pending_request_holds_the_notice_for_thirty_minutes_at_most(called):
    def shown():
        browser = called.browser(called.viewer)
        pages = (staff_url("index"), list_url("calls_call"), url_of(called.call))
        return {re.search(r"(Goes out in|On hold for) \d+ min", text_of(browser.get(url)))[0] for url in pages}

    assert shown() == {"Goes out in 10 min"}
    ask(called)
    assert shown() == {"On hold for 30 min"}
    called.wait(29)
    assert called.call.status == "review"
    called.wait(1)
    assert called.call.status == "notified"


def test_a_request_lapses_when_the_call_is_paid(called):
    asked = ask(called)
    recording.report_payment(called.feed, called.call, Decimal(2_000_000), "Wire 1")
    with pytest.raises(Conflict, match="lapsed"):
        approvals.approve(called.approver, asked)


@pytest.mark.parametrize(("reduce_to", "senior"), [("10000000.01", False), ("10000000", True)])
def test_fifty_million_needs_a_senior_too(desk, reduce_to, senior):
    desk.open_book()
    desk.move("2026-03-03 09:15", 40)
    assert ask(desk, reduce_to=Decimal(reduce_to)).needs_senior is senior


def test_relief_in_slices_adds_up_and_the_second_approver_must_be_senior(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 40)
    waive(desk, reduce_to=Decimal(30_000_000))
    waive(desk, reduce_to=Decimal(5_000_000))
    asked = Relief.objects.first().proposal
    assert desk.call.owed == 30_000_000 and approvals.awaiting(desk.second_approver) == []
    for user in (desk.approver, desk.second_approver):
        with pytest.raises(Forbidden):
            approvals.approve(user, asked)
    approvals.approve(desk.senior, asked)
    assert desk.call.owed == 5_000_000


def test_a_cycles_call_cannot_be_waived(desk):
    desk.open_book(deposit=1_000_000)
    with pytest.raises(Refusal, match="Only an intraday call"):
        ask(desk)


def test_the_monthly_review_falls_due_and_is_by_a_third_person(called):
    waive(called)
    assert not waivers.review_due()
    called.at("2026-04-01 09:00")
    assert "Monthly review of 1" in text_of(called.browser(called.second_analyst).get("/admin/"))
    for user in (called.analyst, called.approver):
        with pytest.raises(Forbidden):
            waivers.review(user, Relief.objects.get(), "Sound.", "justified")
    browser = called.browser(called.second_analyst)
    address = url_of(Relief.objects.get(), "review")
    browser.post(address, {"finding": "Sound."})
    assert waivers.review_due()  # it needs an outcome too
    browser.post(address, {"finding": "Sound.", "outcome": "justified"})
    assert not waivers.review_due()


def test_the_regulators_workbook_has_each_waiver_and_each_exposure_not_called(called):
    waive(called, evidence=[("ticket.txt", b"cancelled")])
    called.move("2026-03-03 09:30", 98)
    workbook = called.browser(called.viewer).get(staff_url("register", export="xlsx")).content
    waivers, uncalled = (dict(zip(*grid.head[:2], strict=False)) for grid in open_grids(workbook, "register.xlsx")[:2])
    assert (waivers["Amount"], waivers["Asked by"], waivers["Approved by"]) == ("2000000", "analyst", "approver")
    assert waivers["Finding"] == FINDING and waivers["Evidence"].startswith("ticket.txt (SHA-256 ")
    assert (uncalled["Portfolio"], uncalled["Exposure"], uncalled["Called"]) == ("ALDER-D", "2000000", "0")


def test_waiving_a_call_that_a_cycle_counted_on_calls_the_shortfall(desk):
    desk.open_book(deposit=3_000_000)
    desk.move("2026-03-03 09:15", 98)
    asked = ask(desk)
    desk.at("2026-03-03 12:05")
    desk.deliver(**cycle("2026-03-03 12:00", price=98, var=3_750_000))  # with the portfolio differential, $4,500,000
    desk.run()
    assert Call.objects.count() == 1
    approvals.approve(desk.approver, asked)
    desk.work()
    assert (desk.call.component, desk.call.owed) == ("", 1_500_000)
