"""The events of a call. On the `called` desk, ALDER-D's call of $2m is in review at 09:16."""

import datetime as dt
from decimal import Decimal

import pytest

from charges.calls.lifecycle import disputes, notification, release
from charges.calls.relief import extensions, waivers
from margin_admin.clock import now
from margin_admin.governance import approvals
from tests.charges.calls.events.last_events import assert_last_events_are_the_records
from tests.charges.calls.payments.wires import M, listed, report, reverse
from tests.desk import cycle
from tests.margin_admin.changes.follower import Follower

FINDING = "Staff think that the trade was booked twice."


def balance(desk, time, millions):
    desk.at(f"2026-03-03 {time}")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 {time},ALDER-D,{millions * M}")


@pytest.mark.slow
def test_each_step_of_a_call_has_its_event_which_is_the_call_as_the_api_gives_it(called):
    desk, call = called, called.call
    staff = Follower(desk, desk.treasury, type="call.*")

    def happened():
        events = staff.read()
        assert events[-1]["data"] == staff.api.get(f"/api/v1/calls/{call.pk}/").json()
        return " ".join(event["type"].removeprefix("call.") for event in events)

    assert happened() == "raised"
    relief = waivers.request_relief(desk.analyst, call, "other", FINDING, Decimal(1_500_000))
    assert staff.read() == []  # its rehearsal wrote none
    approvals.approve(desk.approver, relief.proposal)
    assert happened() == "notified relieved"
    desk.work()
    assert happened() == "told"
    notification.acknowledge(desk.alder, call)
    disputes.dispute(desk.alder, call, "It is too much.")
    assert happened() == "acknowledged disputed"
    later = now() + dt.timedelta(hours=2)
    approvals.approve(desk.approver, extensions.request_extension(desk.analyst, call, later, "Fedwire is slow."))
    assert happened() == "extended"
    desk.clock.move_to(later + dt.timedelta(minutes=5))
    release.note_overdue()
    assert happened() == "overdue"
    report(desk, M)
    assert happened() == "part_paid"
    report(desk, M // 2, "Wire 2")
    assert happened() == "paid"
    reverse(desk, listed(desk)[-1]["id"])
    assert happened() == "unpaid reopened"


def test_an_event_is_as_it_was_however_late_it_is_read(called):
    release.release(called.analyst, called.call)
    called.work()
    at_once = Follower(called, called.alder).read()
    called.at("2026-03-03 15:00")
    assert called.call.is_overdue
    assert Follower(called, called.alder).read() == at_once


def test_a_cycles_call_is_superseded_and_one_that_was_paid_has_no_event_for_that(desk):
    desk.open_book(deposit=M // 4)
    desk.at("2026-03-03 08:00")
    report(desk, 10 * M)
    alder, birch = (Follower(desk, user, type="call.*") for user in (desk.alder, desk.birch))
    assert birch.types() == ["call.raised", "call.notified", "call.told"]
    assert alder.types()[-1] == "call.paid"
    desk.at("2026-03-03 12:01")
    desk.deliver(**cycle("2026-03-03 12:00"))
    desk.run()
    assert birch.types()[:3] == ["call.superseded", "call.raised", "call.notified"]
    assert [event for event in alder.read() if event["data"]["status"] == "paid"] == []
    assert_last_events_are_the_records()


def test_a_member_hears_of_a_held_call_that_took_its_money_only_when_the_hold_ends(called):
    desk = called
    alder = Follower(desk, desk.alder, type="call.*")
    relief = waivers.request_relief(desk.analyst, desk.call, "other", FINDING, Decimal(1_999_000))
    report(desk, M)
    desk.tick()
    assert (alder.read(), alder.api.get("/api/v1/calls/").json()["results"]) == ([], [])
    approvals.withdraw(desk.analyst, relief.proposal)
    desk.tick()
    desk.tick()
    (event,) = alder.read()
    assert [event["data"]] == alder.api.get("/api/v1/calls/").json()["results"]
    assert (event["data"]["status"], event["data"]["paid"]) == ("review", "1000000.00")


def test_the_member_that_an_account_moves_to_gets_its_calls_and_payments(called):
    report(called, 2 * M)
    birch = Follower(called, called.birch, type="call.*,payment.*")
    called.deliver(accounts="account,member,division,type\nALDER-D,BIRCH,GSD,dealer")
    assert birch.types() == ["payment.updated", "call.updated"]
    assert_last_events_are_the_records()


@pytest.mark.parametrize("cause", ["check", "cycle"])
def test_a_call_says_what_a_balance_brought_and_no_payment_did(desk, cause):
    held = 10 if cause == "check" else 1
    desk.open_book(held * M)
    if cause == "check":
        desk.move("2026-03-03 09:15", 98)
    staff = Follower(desk, desk.treasury, type="call.*")

    def paid():
        staff.read()
        (call,) = staff.copy.values()
        return Decimal(call["paid"]), Decimal(call["paid_by_balances"])

    balance(desk, "09:30", held + 1)
    assert paid() == (M, M)
    report(desk, 300_000, made_at="2026-03-03 09:20")  # so the balance had this in it
    assert paid() == (M, 700_000)
    desk.at("2026-03-03 09:40")
    report(desk, 1_200_000, "Wire 2")  # of which the balance is taken to have shown 700,000
    assert paid() == (1_500_000, 700_000)
    reverse(desk, listed(desk)[0]["id"])
    assert paid() == (1_200_000, 700_000)
