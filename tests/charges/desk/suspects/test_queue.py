"""Suspects in the store: what they hold back, and how the staff settle them."""

import pytest

from charges.calls.models import Call
from charges.desk.deliveries import intake, withdrawal
from charges.desk.suspects import settling
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.runs.models import Suspect, current
from margin_admin.clock import now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert, AuditEvent, Proposal
from margin_admin.jobs.models import Email
from margin_admin.pages.links import staff_url, url_of
from margin_admin.units import show
from tests.charges.calls.pledged import ask
from tests.desk import REFERENCE, cycle, text_of

M = 1_000_000


@pytest.fixture
def slipped(desk):
    """NOTE is 90.8 at 09:15, and ALDER-D's call is in review."""
    desk.open_book()
    desk.move("2026-03-03 09:15", 90.8)
    return desk


def calls():
    return [(call.status, call.owed) for call in Call.objects.order_by("id")]


def noon(desk, **book):
    desk.at("2026-03-03 12:01")
    desk.deliver(**cycle("2026-03-03 12:00", **book))
    desk.run()


def test_it_shows_wherever_the_value_bears(slipped):
    browser = slipped.browser(slipped.viewer)
    for record in (Delivery.objects.first(), current().first(), slipped.call):
        assert "NOTE fell 9.2%" in text_of(browser.get(url_of(record)))
    for page in ("/admin/", "/admin/runs/suspect/"):
        seen = text_of(browser.get(page))
        assert "NOTE fell 9.2%" in seen and "1 call, $9,200,000.00" in seen
    assert Suspect.objects.get().words.startswith(
        "prices.csv, row 2: NOTE fell 9.2%: 90.8 at 2026-03-03 09:15, against 100"
    )


def test_the_preview_and_the_approver_see_it_before_it_is_stored(desk):
    desk.open_book()
    desk.at("2026-03-03 09:16")
    delivery = intake.submit(desk.analyst, [Source("p.csv", b"as_of,security,price\n2026-03-03 09:15,NOTE,9")], "Late.")
    assert "Suspect values" in text_of(desk.browser(desk.approver).get(url_of(delivery.proposal)))
    assert not Suspect.objects.exists()


def test_a_real_crash_is_still_called_after_thirty_minutes(slipped):
    slipped.wait(29)
    assert calls() == [("review", 9_200_000)]
    slipped.wait(1)
    assert calls() == [("notified", 9_200_000)]


def test_the_alert_gives_the_longest_hold_of_any_division(desk):
    desk.open_book(parameters="[nscc.calls]\nhold_minutes = 45")
    desk.move("2026-03-03 09:15", 90.8)
    assert "waits 45 minutes at most" in Alert.objects.get(key="suspects").message


def test_confirming_what_raises_margin_is_audited_and_lets_the_call_go(slipped):
    slipped.wait(15)
    slipped.browser(slipped.analyst).post(
        url_of(Suspect.objects.get(), "confirm"), {"reason": "A second source agrees."}
    )
    assert calls() == [("notified", 9_200_000)]
    assert AuditEvent.objects.get(action="suspect.confirmed", actor="analyst").reason == "A second source agrees."


def test_keying_in_the_right_value_needs_approval_and_clears_the_call(slipped, verdict):
    form = {"value_0": "99.8", "reason": "The vendor's correction."}
    slipped.browser(slipped.analyst).post(f"/admin/runs/suspect/{Suspect.objects.get().pk}/correct/", form)
    assert Suspect.objects.get().status == "open"
    approvals.approve(slipped.approver, Proposal.objects.get())
    slipped.work()
    assert (Suspect.objects.get().status, calls(), verdict()[0]) == ("corrected", [("cancelled", 0)], 0)


def test_withdrawing_its_delivery_settles_it(slipped):
    approvals.approve(slipped.approver, withdrawal.request(slipped.analyst, Delivery.objects.first(), "Wrong."))
    slipped.work()
    assert (Suspect.objects.get().status, calls()) == ("corrected", [("cancelled", 0)])


def test_the_right_price_after_a_wrong_one_is_no_second_suspect(slipped):
    slipped.move("2026-03-03 09:30", 99.9)
    assert Suspect.objects.count() == 1


def test_the_queue_has_the_largest_effect_first(slipped):
    slipped.deliver(prices="as_of,security,price\n2026-03-03 09:16,BOND,70")
    slipped.run()
    seen = text_of(slipped.browser(slipped.viewer).get("/admin/runs/suspect/"))
    assert seen.index("NOTE fell") < seen.index("BOND fell")


def test_a_cycles_call_waits_too_and_then_has_its_fixed_deadline(desk):
    desk.open_book()
    noon(desk, var=30 * M)
    assert desk.call.status == "review" and not Email.objects.filter(member="ALDER").exists()
    desk.wait(30)
    assert desk.call.status == "notified" and show(desk.call.due_at) == "2026-03-03 14:45 New York"


def test_a_held_call_of_a_cycle_is_cancelled_by_the_correction_alone(desk):
    desk.open_book()
    noon(desk, var=300 * M)
    assert {each.feed for each in Suspect.objects.all()} == {"var", "requirements"}
    noon(desk)
    assert calls() == [("cancelled", 0)] and not Suspect.objects.filter(status="open").exists()


def test_suspect_data_supersedes_no_call_by_less_until_two_people_confirm_it(desk):
    desk.open_book(**cycle("2026-03-02", var=30 * M))
    noon(desk, var=3 * M)
    assert calls() == [("notified", 20 * M)]
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 12:01,ALDER-D,{15 * M}")
    assert calls() == [("notified", 15 * M)]
    asked = settling.confirm(desk.analyst, Suspect.objects.get(), "The model agrees.")
    assert calls() == [("notified", 15 * M)]
    approvals.approve(desk.approver, asked)
    assert calls() == [("superseded", 0)]


def test_a_call_that_a_suspect_has_kept_is_owed_again_if_its_payment_is_corrected_away(desk):
    desk.open_book(**cycle("2026-03-02", var=30 * M))
    noon(desk, var=3 * M)
    desk.at("2026-03-03 12:30")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 12:30,ALDER-D,{30 * M}")
    assert calls() == [("paid", 0)]
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 12:30,ALDER-D,{10 * M}")
    assert calls() == [("notified", 20 * M)]


def test_a_suspect_correction_lowers_no_call_until_it_is_confirmed(called):
    called.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,112")
    called.work()
    assert calls() == [("review", 2 * M)]
    approvals.approve(called.approver, settling.confirm(called.analyst, Suspect.objects.get(), "It has rallied."))
    assert calls() == [("cancelled", 0)]


def test_no_return_is_approved_on_a_suspect_balance(desk):
    desk.open_book()
    asked = ask(desk.analyst, CASH=-M)
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-02 17:30,ALDER-D,{10_000 * M}")
    with pytest.raises(Conflict, match="Suspect data"):
        approvals.approve(desk.approver, asked)
    page = desk.browser(desk.viewer).get(staff_url("collateral", account="ALDER-D"))
    assert "Cash that can be taken back now: $0.00" in text_of(page)
    assert settling.confirm(desk.analyst, Suspect.objects.get(), "The bank agrees.").status == "pending"


def test_a_balance_that_rises_to_pay_its_call_is_not_suspect(desk):
    desk.open_book(deposit=M, **cycle("2026-03-02", var=30 * M))
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-02 17:30,ALDER-D,{30 * M}")
    assert not Suspect.objects.exists()


def test_an_unpriced_bond_is_suspect_for_its_holder_alone_until_its_price_is_keyed_in(desk):
    desk.open_book(parameters='[gsd.var]\nunpriced = "contract_price"')
    positions = cycle("2026-03-03 09:10")["positions"] + "\n2026-03-03 09:10,BIRCH-S,FUND,NEW,1000,100"
    desk.at("2026-03-03 09:10")
    desk.deliver(positions=positions, securities="security,type,coupon,maturity\nNEW,treasury,4,2031-02-15")
    desk.move("2026-03-03 09:15", 98)
    desk.wait(10)
    suspect = Suspect.objects.get()
    assert calls() == [("notified", 2 * M)] and suspect.bearings.last().accounts == ["BIRCH-S"]
    ((_, finding),) = settling.keyable(suspect)
    approvals.approve(desk.approver, settling.key_in(desk.analyst, suspect, {finding: "99.9"}, "Auction.").proposal)
    assert Suspect.objects.get().status == "corrected"


def test_one_yield_is_keyed_in_and_the_rest_of_its_row_is_kept(desk):
    desk.open_book(yields="date,2 Yr,10 Yr,30 Yr\n2026-02-27,3.5,4.1,4.5\n2026-03-02,3.52,41.2,4.52")
    suspect = Suspect.objects.get()
    ((_, finding),) = settling.keyable(suspect)
    delivery = settling.key_in(desk.analyst, suspect, {finding: "4.12"}, "The Treasury's page.")
    approvals.approve(desk.approver, delivery.proposal)
    assert Suspect.objects.get().status == "corrected" and "3.52" in str(delivery.preview)


def test_a_wrong_price_that_was_repeated_is_suspect_once_the_first_is_corrected(slipped):
    slipped.move("2026-03-03 09:30", 90.8)
    slipped.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,99.8")
    slipped.wait(5)
    assert str(Suspect.objects.get(status="open").as_of) == "2026-03-03 09:30"
    assert calls() == [("review", 9_200_000)]


def test_a_gain_that_may_hide_a_loss_takes_two_people_to_confirm(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 109)
    assert settling.confirm(desk.analyst, Suspect.objects.get(), "It has rallied.").status == "pending"


def test_confirming_one_participants_contract_price_does_not_confirm_anothers(desk):
    def deliver_at_ten_times_the_price(day, participant):
        feeds = cycle(day, par=10_000 * M)
        feeds["positions"] += f"\n{day},ALDER-S,{participant},NOTE,{10 * M},1000"
        desk.deliver(**feeds)

    desk.deliver(**REFERENCE)
    desk.deliver(
        members="member,name,kind\nTRUST,Sample Trust,sponsored", relationships="account,participant\nALDER-S,TRUST"
    )
    deliver_at_ten_times_the_price("2026-02-25", "FUND")
    Suspect.objects.filter(test="contract").update(status="confirmed", settled_at=now())
    deliver_at_ten_times_the_price("2026-02-26", "FUND")
    deliver_at_ten_times_the_price("2026-02-27", "TRUST")
    found = Suspect.objects.filter(test="contract").order_by("id")
    assert [(str(suspect.as_of), suspect.status) for suspect in found] == [
        ("2026-02-25", "confirmed"),
        ("2026-02-27", "open"),
    ]


def test_a_basket_that_is_always_short_is_confirmed_once_but_a_shorter_one_is_suspect_again(desk):
    def deliver_basket(day, weight):
        desk.at(f"{day} 18:00")
        desk.deliver(baskets=f"date,etf,security,weight\n{day},ETF,ACME,{weight}")

    desk.open_book()
    desk.deliver(securities="security,type\nACME,equity\nETF,etf")
    deliver_basket("2026-03-03", 0.82)
    approvals.approve(desk.approver, settling.confirm(desk.analyst, Suspect.objects.get(), "It holds cash."))
    deliver_basket("2026-03-04", 0.79)
    assert Suspect.objects.count() == 1
    deliver_basket("2026-03-05", 0.72)
    assert Suspect.objects.get(status="open").headline == "The weights in the basket of ETF add up to 72.0%"
