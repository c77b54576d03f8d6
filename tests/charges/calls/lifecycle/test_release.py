import datetime as dt
from decimal import Decimal

import pytest

from charges.calls.lifecycle import release
from charges.calls.models import Call
from charges.calls.payments import recording
from charges.calls.relief import extensions
from margin_admin.clock import AsOf, now
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert, Proposal
from margin_admin.units import show
from parameters.models import Notice
from tests.desk import cycle, text_of


def deposit(desk, as_of, amount):
    if AsOf.parse(as_of).instant > now():
        desk.at(as_of)
    desk.deliver(deposits=f"as_of,account,amount\n{as_of},ALDER-D,{amount}")


def owed():
    return [call.owed for call in Call.objects.order_by("id")]


def test_a_call_waits_ten_minutes_and_then_has_one_hour(called, mailoutbox):
    called.wait(9)
    assert called.call.status == "review" and not [m for m in mailoutbox if "margin call" in m.subject]
    called.wait(1)
    assert show(called.call.due_at) == "2026-03-03 10:26 New York"
    assert [m.to for m in mailoutbox if "$2,000,000.00" in m.subject] == [["margin@alder.example"]]


def test_an_analyst_can_release_it_sooner_but_only_once(called):
    release.release(called.analyst, called.call)
    assert show(called.call.due_at) == "2026-03-03 10:16 New York"
    with pytest.raises(Conflict):
        release.release(called.analyst, called.call)


def test_it_is_overdue_after_its_deadline_unless_an_extension_is_approved(called):
    release.release(called.analyst, called.call)
    called.work()
    called.wait(60)
    assert not called.call.is_overdue
    asked = extensions.request_extension(
        called.analyst, called.call, now() + dt.timedelta(hours=1), "The wire is down."
    )
    called.wait(1)
    called.wait(1)
    assert called.call.is_overdue and Alert.objects.filter(message__startswith="Overdue").count() == 1
    approvals.approve(called.approver, asked)
    assert not called.call.is_overdue


def test_a_rise_in_the_deposit_pays_one_call_a_dollar_oldest_first(called):
    called.move("2026-03-03 09:30", 97)
    deposit(called, "2026-03-03 09:35", 12_500_000)
    assert owed() == [0, 500_000]
    deposit(called, "2026-03-03 09:40", 12_500_000)
    assert owed() == [0, 500_000]
    deposit(called, "2026-03-03 09:45", 13_000_000)
    assert [call.status for call in Call.objects.all()] == ["paid", "paid"]


def test_a_fall_and_a_recovery_pay_nothing(called):
    deposit(called, "2026-03-03 09:20", 8_000_000)
    deposit(called, "2026-03-03 09:25", 10_000_000)
    assert owed() == [2_000_000]


def test_a_recorded_payment_does_not_pay_again_when_the_deposit_shows_it(called):
    recording.report_payment(called.feed, called.call, Decimal(2_000_000), "Wire 1")
    called.move("2026-03-03 09:30", 97)
    deposit(called, "2026-03-03 09:35", 12_000_000)
    assert owed() == [0, 1_000_000]


def test_a_recorded_payment_counts_as_deposit_in_the_next_cycle(desk):
    desk.open_book(deposit=1_000_000)
    desk.at("2026-03-03 09:00")
    recording.report_payment(desk.feed, desk.call, Decimal(2_000_000), "Wire 1")
    desk.at("2026-03-03 12:05")
    desk.deliver(**cycle("2026-03-03 12:00"))
    desk.run()
    assert Call.objects.get().status == "paid"


def test_a_persons_word_of_a_payment_needs_approval(called):
    with pytest.raises(Conflict, match="at most"):
        recording.report_payment(called.analyst, called.call, Decimal("2000000.01"), "Too much")
    asked = recording.report_payment(called.analyst, called.call, Decimal(500_000), "Wire 1").request
    assert owed() == [2_000_000]
    approvals.approve(called.approver, asked)
    assert owed() == [1_500_000]


def test_a_balance_from_before_the_check_does_not_pay_its_call(called):
    deposit(called, "2026-03-03 09:00", 12_000_000)
    deposit(called, "2026-03-03 09:30", 12_500_000)
    assert owed() == [1_500_000]


def test_a_withdrawal_from_before_the_check_need_not_be_made_good(called):
    deposit(called, "2026-03-03 09:00", 8_000_000)
    deposit(called, "2026-03-03 09:30", 10_000_000)
    assert owed() == [0]


def test_balances_in_one_file_pay_what_they_would_one_by_one(called):
    called.at("2026-03-03 09:40")
    called.deliver(deposits="as_of,account,amount\n2026-03-03 09:20,ALDER-D,12000000\n2026-03-03 09:40,ALDER-D,9000000")
    assert owed() == [0]


def test_a_call_whose_payment_is_corrected_away_is_owed_again_with_an_hour(called, mailoutbox):
    called.wait(10)
    deposit(called, "2026-03-03 09:30", 12_000_000)
    called.at("2026-03-03 11:00")
    deposit(called, "2026-03-03 09:30", 10_000_000)
    called.work()
    assert owed() == [2_000_000] and show(called.call.due_at) == "2026-03-03 12:00 New York"
    assert "owed again" in mailoutbox[-1].body and mailoutbox[-1].to == ["margin@alder.example"]


def test_if_a_later_balance_takes_the_payment_back_the_first_deadline_stands(called):
    called.wait(10)
    deposit(called, "2026-03-03 09:30", 12_000_000)
    deposit(called, "2026-03-03 11:00", 10_000_000)
    assert owed() == [2_000_000] and show(called.call.due_at) == "2026-03-03 10:26 New York"
    assert called.call.is_overdue


def test_a_balance_counts_only_once_it_is_struck(called):
    called.deliver(deposits="as_of,account,amount\n2026-03-03 09:30,ALDER-D,12000000")
    called.wait(13)
    assert owed() == [2_000_000]
    called.wait(1)
    assert owed() == [0]


def test_a_recorded_payment_does_not_pay_again_when_the_deposit_is_slow_to_show_it(called):
    recording.report_payment(called.feed, called.call, Decimal(2_000_000), "Wire 1")
    deposit(called, "2026-03-03 09:25", 10_000_000)
    called.move("2026-03-03 09:30", 97)
    deposit(called, "2026-03-03 09:35", 12_000_000)
    assert owed() == [0, 1_000_000]


def noon(desk, **book):
    desk.at("2026-03-03 12:05")
    desk.deliver(**cycle("2026-03-03 12:00", **book))
    desk.run()


def test_a_payment_on_the_evening_of_the_close_is_not_called_again(desk):
    desk.open_book(deposit=1_000_000)
    recording.report_payment(desk.feed, desk.call, Decimal(2_000_000), "Wire 1")
    noon(desk)
    assert owed() == [0]


def test_a_payment_recorded_after_the_balance_that_shows_it_counts_once(desk):
    desk.open_book(deposit=1_000_000)
    desk.at("2026-03-03 09:10")
    recording.report_payment(desk.feed, desk.call, Decimal(2_000_000), "Wire 1")
    deposit(desk, "2026-03-03 09:00", 3_000_000)
    noon(desk, var=3_500_000)  # with the portfolio differential, $4,000,000
    assert owed() == [0, 1_000_000]


def test_one_approval_extends_every_deadline_of_a_division_with_a_notice(desk, mailoutbox):
    desk.open_book(deposit=0)
    form = {"division": "GSD", "until": "2026-03-03 11:00", "reason": "The wire service is down."}
    asked = desk.browser(desk.analyst).post("/admin/calls/extend/", form)["Location"]
    assert "moves the deadline of 3 calls" in text_of(desk.browser(desk.approver).get(asked))
    assert {show(call.due_at) for call in Call.objects.all()} == {"2026-03-03 09:30 New York"}
    approvals.approve(desk.approver, Proposal.objects.get())
    desk.work()
    assert [show(call.due_at) for call in Call.objects.all()] == ["2026-03-03 11:00 New York"] * 3
    assert "2026-03-03 11:00" in Notice.objects.get().body and "wire service" not in Notice.objects.get().body
    assert sum("has been extended" in each.body for each in mailoutbox) == 2
