"""A second report of a payment counts once, and is answered as a repeat."""

import pytest

from charges.calls.models import RecordedPayment
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import url_of
from tests.charges.calls.payments.wires import M, approve, paid_in, report
from tests.desk import text_of


def test_a_repeat_is_answered_with_the_first_payment(called):
    first, again = report(called, M), report(called, M, " wire  1")
    assert (first.status_code, first.json()["is_repeat"]) == (201, False)
    assert (again.status_code, again.json()["is_repeat"], again.json()["id"]) == (200, True, first.json()["id"])
    assert paid_in(called) == 1


@pytest.mark.parametrize(("reference", "is_repeat", "millions"), [("NOTPROVIDED", False, 2), ("Wire 1", True, 1)])
def test_two_wires_for_a_call_are_one_only_if_their_reference_identifies_them(called, reference, is_repeat, millions):
    for _ in range(2):
        called.wait(20)
        answer = called.api(called.feed).post(
            f"/api/v1/calls/{called.call.pk}/pay/", {"amount": M, "reference": reference}
        )
    assert (answer.json()["is_repeat"], paid_in(called)) == (is_repeat, millions)


@pytest.mark.parametrize("reference", ["Wire 1", "n/a"])
def test_going_back_and_submitting_again_makes_one_request(called, reference):
    browser = called.browser(called.analyst)
    for _ in range(2):
        called.wait(1)
        page = browser.post(url_of(called.call, "pay"), {"amount": "1m", "reference": reference}, follow=True)
    assert Proposal.objects.count() == 1 and "This repeats a payment" in text_of(page)


def test_an_analyst_can_ask_for_two_wires_that_have_no_reference(called):
    report(called, M, "NONREF", called.analyst)
    called.wait(20)
    assert not report(called, M, "NONREF", called.analyst).json()["is_repeat"]
    assert Proposal.objects.count() == 2


def test_an_approved_payment_is_the_analysts_and_is_not_asked_for_again(called):
    report(called, M, by=called.analyst)
    approve(called)
    assert RecordedPayment.objects.get().recorded_by == "analyst"
    form = {"amount": "1m", "reference": "WIRE 1"}
    page = called.browser(called.analyst).post("/admin/calls/ledger/pay/?account=ALDER-D", form, follow=True)
    assert Proposal.objects.count() == 1 and "This repeats payment Wire 1 of $1,000,000.00" in text_of(page)
