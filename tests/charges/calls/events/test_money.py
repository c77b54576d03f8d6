"""The events of payments and movements."""

import pytest

from charges.calls.models import Movement
from charges.calls.movements import debits, service
from margin_admin.clock import now
from margin_admin.governance import approvals
from tests.charges.calls.events.last_events import assert_last_events_are_the_records
from tests.charges.calls.payments.wires import M, credit, listed, report, reverse
from tests.charges.calls.pledged import approved, ask, hold
from tests.margin_admin.changes.follower import Follower


def test_a_payment_is_followed_from_its_report_through_the_banks_credit_to_its_reversal(called):
    desk = called
    alder = Follower(desk, desk.alder, type="payment.*")

    def happened():
        assert_last_events_are_the_records()
        return [(event["type"].removeprefix("payment."), event["data"]["reference"]) for event in alder.read()]

    report(desk, M)
    report(desk, M)
    assert happened() == [("recorded", "Wire 1")]
    desk.at("2026-03-03 09:20")
    credited = credit(desk, M, "09:16")
    assert happened() == [("replaced", "Wire 1"), ("credited", "FED1")]
    desk.at("2026-03-03 09:30")
    desk.deliver(deposits=f"as_of,account,amount\n2026-03-03 09:30,ALDER-D,{11 * M}")
    assert happened() == [("shown", "Wire 1"), ("shown", "FED1")]
    reverse(desk, credited.pk)
    assert happened() == [("reversed", "Wire 1"), ("reversed", "FED1")]
    report(desk, 5, "Wire 2")
    reverse(desk, listed(desk)[-1]["id"], was_a_mistake=True)
    assert happened() == [("recorded", "Wire 2"), ("struck_out", "Wire 2")]


@pytest.mark.slow
def test_a_movement_is_followed_from_its_request_on(rich):
    only = "collateral_request.*,movement.*"
    alder, birch, treasury, feed = (
        Follower(rich, user, type=only) for user in (rich.alder, rich.birch, rich.treasury, rich.feed)
    )

    def happened():
        assert_last_events_are_the_records()
        return " ".join(alder.types()).replace("collateral_", "")

    approvals.withdraw(rich.alder, ask(rich.alder, CASH=-1))
    approvals.reject(rich.approver, ask(rich.alder, CASH=-2), "Too little to send.")
    assert happened() == "request.submitted request.withdrawn request.submitted request.rejected"
    approved(rich, CASH=-100_000)
    assert happened() == "request.submitted request.approved movement.approved"
    debits.note_debit(rich.feed, Movement.objects.get(), now())
    assert happened() == "movement.paid"
    hold(rich, "2026-03-03 08:30", CASH=400_000, BILL=4_000_000)
    assert happened() == "request.updated movement.shown"
    approved(rich, BILL=-1000)
    approvals.approve(rich.approver, service.request_cancellation(rich.analyst, Movement.objects.first(), "No need."))
    assert happened().endswith("movement.approved request.updated movement.cancelled")
    assert birch.read() == feed.read() == []
    assert "movement.paid" in treasury.types()
