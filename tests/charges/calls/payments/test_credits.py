"""The bank's credit and a recorded payment of the same money count once."""

from decimal import Decimal

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from charges.calls.models import RecordedPayment
from charges.calls.payments import credits
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import url_of
from tests.charges.calls.payments.wires import M, approve, at_the_bank, credit, listed, moment, paid_in, report, reverse
from tests.desk import cycle, text_of


@pytest.fixture
def later(called):
    called.at("2026-03-03 09:40")
    return called


def test_a_credit_replaces_the_record_which_stands_again_if_it_is_struck_out(later):
    record = report(later, M).json()
    booked = credit(later, M, "09:35")
    assert paid_in(later) == 1 and [each["bank_reference"] for each in listed(later)] == ["FED1"]
    at_the_bank(later, credits.strike_out, [booked], "A test file.")
    assert paid_in(later) == 1 and RecordedPayment.objects.get(pk=record["id"]).replaced_by is None


def test_a_record_after_the_credit_is_a_repeat_but_a_second_is_new_money(later):
    booked = credit(later, M, "09:35")
    answer = report(later, M)
    assert (answer.status_code, answer.json()["id"], answer.json()["is_repeat"]) == (200, booked.pk, True)
    assert paid_in(later) == 1
    assert report(later, M, "Wire 2").status_code == 201 and paid_in(later) == 2


def test_the_approver_is_told_that_the_bank_has_already_credited_it(later):
    credit(later, M, "09:35")
    asked = report(later, M, by=later.analyst).json()
    page = later.browser(later.approver).get(url_of(Proposal.objects.get()))
    assert asked["is_repeat"] and "This repeats the bank's credit FED1" in text_of(page)
    approve(later)
    assert paid_in(later) == 1


@pytest.mark.parametrize("is_credited_first", [True, False])
def test_money_that_the_staff_say_has_gone_does_not_come_back_with_its_credit(later, is_credited_first):
    record = report(later, M).json()["id"]
    later.at("2026-03-03 10:00")
    if is_credited_first:
        credit(later, M, "09:35")
    reverse(later, record)
    if not is_credited_first:
        credit(later, M, "09:35")
    assert paid_in(later) == 0
    later.at("2026-03-03 10:30")
    credit(later, M, "10:20", "FED2")
    assert paid_in(later) == 1


def test_a_record_that_was_a_mistake_leaves_the_banks_credit(later):
    record = report(later, M).json()["id"]
    credit(later, M, "09:35")
    reverse(later, record, was_a_mistake=True)
    assert paid_in(later) == 1


def test_the_banks_reversal_takes_the_record_too_until_it_is_undone(later):
    report(later, M)
    booked = credit(later, M, "09:35")
    later.at("2026-03-03 10:00")
    at_the_bank(later, credits.reverse_at_bank, {booked: moment("09:50")}, "Returned.")
    assert paid_in(later) == 0
    at_the_bank(later, credits.undo_reversals, [booked], "A test file.")
    assert paid_in(later) == 1


def test_a_wire_sent_again_counts_though_the_reversal_of_the_first_is_heard_of_later(later):
    booked = credit(later, M, "09:20")
    report(later, M)
    at_the_bank(later, credits.reverse_at_bank, {booked: moment("09:30")}, "Returned.")
    assert paid_in(later) == 1


def test_undoing_the_banks_reversal_leaves_the_staffs(later):
    booked = credit(later, M, "09:20")
    reverse(later, booked.pk)
    at_the_bank(later, credits.reverse_at_bank, {booked: moment("09:30")}, "Returned.")
    at_the_bank(later, credits.undo_reversals, [booked], "A test file.")
    assert paid_in(later) == 0


def test_yesterdays_credit_is_not_the_payment_of_todays_call(later):
    credit(later, 2 * M, "09:35")
    later.at("2026-03-03 18:00")
    later.deliver(**cycle("2026-03-03", var=8_500_000), deposits=f"as_of,account,amount\n2026-03-03,ALDER-D,{12 * M}")
    later.run()
    later.at("2026-03-04 08:30")
    paid = later.api(later.feed).post(f"/api/v1/calls/{later.call.pk}/pay/", {"amount": 2 * M, "reference": "Wire"})
    assert (paid.json()["is_repeat"], paid.json()["status"]) == (False, "paid")


def test_each_of_the_two_links_to_the_other(later):
    record = report(later, M).json()["id"]
    booked = credit(later, M, "09:35")
    browser = later.browser(later.viewer)
    assert "Replaces Payment Wire 1" in text_of(browser.get(url_of(booked)))
    assert "Replaced by Payment FED1" in text_of(browser.get(url_of(RecordedPayment.objects.get(pk=record))))


def test_many_credits_take_no_more_queries_than_a_few(later):
    report(later, M)

    def queries(numbers):
        booked = [credits.Credit("ALDER-D", Decimal(each), f"FED{each}", moment("09:35")) for each in numbers]
        with locked(), CaptureQueriesContext(connection) as made:
            credits.record_credits(later.feed, booked)
        return len(made)

    assert queries(range(1, 3)) == queries(range(3, 40))
