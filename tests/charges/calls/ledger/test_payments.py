"""Recorded payments, returns of excess, and the ledger that shows them."""

from decimal import Decimal

import pytest

from charges.calls.models import Call, Movement, RecordedPayment
from charges.calls.payments import recording, reversals
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert
from margin_admin.pages.links import url_of
from margin_admin.units import show
from tests.charges.calls.lifecycle.test_release import deposit, noon, owed
from tests.charges.calls.pledged import ask
from tests.desk import REFERENCE, cycle, text_of

M = 1_000_000


def report(desk, amount, reference="Wire 1", **more):
    body = {"account": "ALDER-D", "amount": str(amount), "reference": reference} | more
    return desk.api(desk.feed).post("/api/v1/payments/", body)


def ledger(desk, user=None):
    return desk.api(user or desk.viewer).get("/api/v1/ledgers/ALDER-D/").json()


def test_the_same_reference_and_amount_twice_in_a_day_is_one_payment(called):
    first, again = report(called, M).json(), report(called, M, " wire  1").json()
    assert first["id"] == again["id"] and owed() == [M]
    report(called, M, "Wire 2")
    assert owed() == [0]


def test_a_payment_is_accepted_for_a_call_that_a_balance_has_paid_and_pays_no_other(called):
    first = called.call
    called.move("2026-03-03 09:30", 96)
    deposit(called, "2026-03-03 09:35", 12 * M)
    recording.report_payment(called.feed, first, Decimal(2 * M), "Wire 1")
    assert owed() == [0, 2 * M] and ledger(called)["held"] == "12000000.00"


def test_a_reversed_payment_is_owed_again_once_that_is_approved(called):
    called.wait(10)
    report(called, 2 * M)
    called.at("2026-03-03 11:00")
    asked = reversals.request_reversal(called.analyst, RecordedPayment.objects.get(), "Another member's wire.")
    assert owed() == [0]
    approvals.approve(called.approver, asked)
    called.work()
    assert owed() == [2 * M] and show(called.call.due_at) == "2026-03-03 12:00 New York"
    assert report(called, 2 * M).status_code == 409


def test_a_payment_made_at_a_time_to_come_is_refused(called):
    answer = report(called, M, made_at="2026-03-03T10:00:00-05:00")
    assert answer.status_code == 400 and "in the future" in answer.json()["detail"] and owed() == [2 * M]


def test_a_payment_that_no_balance_shows_is_an_alert_and_then_stops_counting(desk):
    desk.open_book(deposit=M)
    desk.at("2026-03-03 09:00")
    report(desk, 2 * M)
    desk.at("2026-03-04 16:59")
    desk.tick()
    assert not Alert.objects.filter(key__startswith="unshown").exists()
    desk.wait(2)
    assert "Wire 1" in Alert.objects.get(key__startswith="unshown").message
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-04,ALDER-D,{M}")
    assert sum(owed()) == 2 * M


def test_a_fall_that_leaves_the_account_short_is_called_at_once(desk):
    desk.open_book()
    deposit(desk, "2026-03-03 10:00", 4 * M)
    assert not Call.objects.exists()
    deposit(desk, "2026-03-03 10:30", M)
    desk.work()
    assert (desk.call.cause, desk.call.owed) == ("shortfall", 2 * M)
    assert show(desk.call.due_at) == "2026-03-03 11:30 New York"


def test_a_balance_of_the_evening_comes_after_the_closes(desk):
    desk.at("2026-03-02 19:00")
    desk.open_book(deposits=f"as_of,account,amount\n2026-03-02,ALDER-D,{M}\n2026-03-02 18:30,ALDER-D,{3 * M}")
    assert not Call.objects.filter(account="ALDER-D").exists()


def test_an_approved_return_is_set_aside_at_once_and_cannot_be_had_twice(desk):
    desk.open_book()
    with pytest.raises(Conflict, match=r"At most \$7,000,000.00"):
        ask(desk.analyst, CASH=-8 * M)
    first, second = (ask(by, CASH=-5 * M) for by in (desk.analyst, desk.alder))
    approvals.approve(desk.approver, first)
    with pytest.raises(Refusal):
        approvals.approve(desk.approver, second)
    assert ledger(desk)["excess"] == "2000000.00"
    deposit(desk, "2026-03-03 10:00", 5 * M)
    assert ledger(desk)["excess"] == "2000000.00" and Movement.objects.get().shown_at


def test_nothing_is_returned_while_a_call_is_open(called):
    with pytest.raises(Conflict, match="open call"):
        ask(called.analyst, CASH=-1)


def test_every_part_of_the_ledger_adds_up(called):
    called.wait(10)
    report(called, 500_000)
    noon(called, price=98, var=9 * M)
    called.move("2026-03-03 13:00", 95)
    called.wait(10)
    found = ledger(called, called.alder)

    def total(lines, field="amount"):
        return sum(Decimal(line[field]) for line in found[lines])

    assert Decimal(found["required_now"]) == total("required_lines") == total("entries", "required_change")
    assert Decimal(found["held"]) == total("held_lines") == total("entries", "held_change") == 10_500_000
    assert Decimal(found["owed"]) == total("owed_lines") == sum(owed()) > 5_500_000
    assert Decimal(found["shortfall"]) == Decimal(found["required_now"]) - 10_500_000 == sum(owed())


def test_a_members_ledger_leaves_out_a_call_in_review(called):
    assert (ledger(called)["required_now"], ledger(called, called.alder)["required_now"]) == (
        "5000000.00",
        "3000000.00",
    )
    assert "2,000,000" not in text_of(called.browser(called.alder).get("/portal/ledger/?account=ALDER-D"))


def test_nothing_says_covered_while_a_call_is_open(called):
    called.wait(10)
    pages = ["/admin/calls/ledger/?account=ALDER-D", "/admin/members/account/ALDER-D/change/"]
    pages.append("/admin/runs/requirement/?q=ALDER-D")
    browser = called.browser(called.viewer)
    for page in pages:
        assert not browser.get(page).content.count(b">Covered<span"), page
    assert "covered" not in text_of(called.browser(called.alder).get("/portal/")).lower()
    assert "Covered" not in text_of(browser.get(pages[0]))
    deposit(called, "2026-03-03 09:40", 12 * M)
    assert "Covered" in text_of(browser.get(pages[0]))


def test_a_late_balance_from_a_week_ago_still_changes_what_is_paid(called):
    for day in ("03", "04", "05", "06", "09", "10"):
        called.at(f"2026-03-{day} 17:05")
        called.deliver(**cycle(f"2026-03-{day}", price=98), deposits=f"as_of,account,amount\n2026-03-{day},ALDER-D,1e7")
        called.run()
    assert owed() == [2 * M]
    called.deliver(deposits=f"as_of,account,amount\n2026-03-03 09:00,ALDER-D,{8 * M}")
    assert owed() == [0]


def test_a_close_as_early_as_noon_still_comes_after_the_noon_cycle(desk):
    desk.at("2026-04-02 17:05")
    desk.deliver(**REFERENCE | cycle("2026-04-02"), deposits=f"as_of,account,amount\n2026-04-02,ALDER-D,{M}")
    desk.run()
    desk.at("2026-04-03 12:05")  # Good Friday
    for as_of, var in [("2026-04-03 12:00", 3 * M), ("2026-04-03", 4 * M)]:
        desk.deliver(**cycle(as_of, var=var))
        desk.run()
    desk.at("2026-04-03 12:30")
    report(desk, M)
    found = ledger(desk)
    assert found["owed"] == found["shortfall"] and found["entries"][-1]["required_after"] == found["required_now"]


def test_a_wire_that_the_close_shows_and_that_is_reported_that_evening_counts_once(called):
    deposit(called, "2026-03-03 16:50", 11 * M)
    called.at("2026-03-03 17:05")
    report(called, M)
    assert owed() == [M]


def test_what_was_paid_on_a_wrong_price_can_be_taken_back(called):
    called.wait(10)
    deposit(called, "2026-03-03 09:28", 12 * M)
    called.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,100")
    called.work()
    deposit(called, "2026-03-03 10:40", 10 * M)
    assert owed() == [0]


def test_a_fee_does_not_undo_a_recorded_payment(called):
    report(called, 2 * M)
    deposit(called, "2026-03-03 09:35", 10 * M - 25)
    assert ledger(called)["held"] == "11999975.00"


def test_the_approver_of_a_balance_sees_the_call_that_it_clears_and_may_need_a_senior(desk):
    desk.open_book(**cycle("2026-03-02", var=90 * M))
    corrected = Source("deposits.csv", f"as_of,account,amount\n2026-03-02,ALDER-D,{90 * M}".encode())
    asked = intake.submit(desk.analyst, [corrected], "Misposted.").proposal
    assert str(desk.call) in text_of(desk.browser(desk.approver).get(url_of(asked)))
    approvals.approve(desk.approver, asked)
    assert owed() == [80 * M]
    approvals.approve(desk.senior, asked)
    assert owed() == [0]
