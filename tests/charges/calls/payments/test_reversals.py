"""A reversal says that the money has gone, or that the record was a mistake."""

import pytest

from charges.calls.models import RecordedPayment
from charges.calls.payments.reversals import REVERSAL
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import url_of
from tests.charges.calls.lifecycle.test_release import deposit, owed
from tests.charges.calls.payments.wires import M, approve, listed, moment, paid_in, report, reverse
from tests.desk import text_of


@pytest.fixture
def payment(called):
    """It has paid the call, at 09:26. It is now 10:00."""
    called.wait(10)
    report(called, 2 * M)
    called.at("2026-03-03 10:00")
    return RecordedPayment.objects.get()


@pytest.mark.parametrize(("what_happened", "is_owed"), [("gone", 2 * M), ("", 2 * M), ("mistake", 0)])
def test_money_that_a_balance_showed_is_owed_again_unless_only_the_record_was_wrong(
    called, payment, what_happened, is_owed
):
    deposit(called, "2026-03-03 10:05", 12 * M)
    called.wait(5)
    called.browser(called.analyst).post(url_of(payment, "reverse"), {"reason": "Why.", "what_happened": what_happened})
    seen = text_of(called.browser(called.approver).get(url_of(Proposal.objects.get())))
    assert ("The money has gone" if is_owed else "The record alone was a mistake") in seen
    approve(called)
    assert owed() == [is_owed] and listed(called)[0]["was_a_mistake"] == (not is_owed)


@pytest.mark.parametrize(("was_a_mistake", "why"), [(False, "its money has gone"), (True, "has been corrected")])
def test_the_member_is_told_why_the_call_is_owed_again(called, mailoutbox, was_a_mistake, why):
    called.wait(10)
    payment = report(called, 2 * M).json()["id"]
    called.wait(5)
    reverse(called, payment, was_a_mistake=was_a_mistake)
    called.work()
    (letter,) = [text for each in mailoutbox if "This call is owed again." in (text := " ".join(each.body.split()))]
    assert why in letter


def test_a_request_from_before_the_choice_means_a_mistake(called, payment):
    approvals.propose(called.analyst, REVERSAL, "Reverse it", "Why.", {"payment": payment.pk})
    approve(called)
    assert owed() == [2 * M] and listed(called)[0]["was_a_mistake"]


def test_asking_twice_makes_one_request_and_the_other_ground_is_refused(called, payment):
    path, analyst = f"/api/v1/payments/{payment.pk}/reverse/", called.api(called.analyst)
    assert analyst.post(path, {"reason": "Why."}).json() == analyst.post(path, {"reason": "Why."}).json()
    assert analyst.post(path, {"reason": "Why.", "was_a_mistake": True}).status_code == 409


def test_a_late_report_does_not_bring_a_reversed_wire_back_but_it_can_be_sent_again(called, payment):
    reverse(called, payment.pk)
    called.at("2026-03-03 10:30")
    assert report(called, 2 * M).status_code == 409
    assert report(called, 2 * M, made_at=moment("09:25")).status_code == 409
    assert report(called, 2 * M, made_at=moment("10:20")).status_code == 201
    assert report(called, 2 * M).json()["is_repeat"]
    assert (owed(), paid_in(called)) == ([0], 2)


@pytest.mark.parametrize("was_a_mistake", [False, True])
def test_an_analyst_can_record_a_reversed_wire_again(called, payment, was_a_mistake):
    reverse(called, payment.pk, was_a_mistake=was_a_mistake)
    called.wait(5)
    report(called, 2 * M, by=called.analyst)
    approve(called)
    assert (owed(), paid_in(called)) == ([0], 2)


@pytest.mark.parametrize("was_a_mistake", [False, True])
def test_the_call_and_the_ledger_show_the_payment_and_its_reversal(called, payment, was_a_mistake):
    reverse(called, payment.pk, was_a_mistake=was_a_mistake)
    pages = {
        called.viewer: [url_of(called.call), "/admin/calls/ledger/?account=ALDER-D"],
        called.alder: [f"/portal/calls/{called.call.pk}/", "/portal/ledger/?account=ALDER-D"],
    }
    for user, paths in pages.items():
        for path in paths:
            seen = text_of(called.browser(user).get(path))
            assert "09:26 Payment Wire 1" in seen and "10:00 Reversal of payment Wire 1" in seen, path
