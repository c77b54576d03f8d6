"""The staff's call on an exposure that no check called."""

import pytest

from charges.calls.models import Call
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from tests.desk import text_of


@pytest.fixture
def uncalled(desk):
    """A loss of $800,000, which is under the dollar threshold."""
    desk.open_book()
    desk.move("2026-03-03 09:15", 99.2)
    return desk


def ask(desk, amount):
    form = {"amount": amount, "reason": "Its credit is under watch."}
    return desk.browser(desk.analyst).post("/admin/calls/exposure/?account=ALDER-D", form)


def test_it_is_called_once_approved_and_the_next_check_calls_only_the_rest(uncalled, mailoutbox):
    ask(uncalled, "800,000")
    assert not Call.objects.exists()
    approvals.approve(uncalled.approver, Proposal.objects.get())
    uncalled.work()
    assert "$800,000.00" in mailoutbox[-1].subject and "under watch" not in mailoutbox[-1].body
    uncalled.move("2026-03-03 09:30", 99.2)
    uncalled.move("2026-03-03 09:45", 97)
    assert [(call.cause, call.owed, call.excess) for call in Call.objects.order_by("id")] == [
        ("staff", 800_000, 0),
        ("check", 2_200_000, 0),
    ]


def test_no_more_than_the_exposure_can_be_called(uncalled):
    assert "the uncalled exposure is $800,000.00" in text_of(ask(uncalled, "800,000.01"))
    assert not Proposal.objects.exists()


def test_a_corrected_price_shows_it_to_be_too_high(uncalled):
    ask(uncalled, "800,000")
    approvals.approve(uncalled.approver, Proposal.objects.get())
    uncalled.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,99.7")
    uncalled.work()
    assert uncalled.call.excess == 500_000
