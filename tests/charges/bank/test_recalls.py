"""A recall that comes before the credit that it takes back. ALDER-D holds $10m and is called for $20m."""

from itertools import permutations

import pytest

from charges.calls.models import Recall
from tests.charges.bank.house import row
from tests.charges.desk.house import TUE, M
from tests.charges.feeds.bank.camt import entry

pytestmark = pytest.mark.slow


def record(bank, reference="Wire 1"):
    paid = {"account": "ALDER-D", "amount": 20 * M, "reference": reference, "made_at": f"{TUE} 09:00"}
    assert bank.feed.post("/api/v1/payments/", paid).status_code == 201


def balance(bank, millions=30, at="09:30"):
    bank.send(deposits=[{"as_of": f"{TUE} {at}", "account": "ALDER-D", "amount": millions * M}])


def recall(bank, remittance="ALDER-D"):
    return bank.file("054", entry(-20 * M, "FW-1", f"{TUE} 10:00", remittance=remittance, reversal=True))


@pytest.mark.parametrize("news", [*permutations([record, recall]), *permutations([balance, recall])])
def test_the_call_is_owed_again_at_once_and_the_credit_changes_nothing(bank, news):
    for each in news:
        each(bank)
    assert (bank.held(), bank.owed(), len(bank.queue())) == (10, 20, 1)

    bank.wire(row(20))
    assert (bank.held(), bank.owed(), bank.queue()) == (10, 20, [])
    assert not Recall.objects.filter(undone_at=None).exists()


def test_money_that_was_recorded_and_shown_goes_once(bank):
    record(bank)
    balance(bank)
    delivery = recall(bank)
    assert (bank.held(), bank.owed()) == (10, 20)
    balance(bank, 10, "10:30")
    assert (bank.held(), bank.owed()) == (10, 20)

    bank.withdraw(delivery)
    assert bank.held() == 10 and Recall.objects.get().undone_at


def test_money_that_was_never_counted_is_not_taken_off_and_pays_nothing_later(bank):
    recall(bank)
    assert (bank.held(), bank.owed()) == (10, 20)
    balance(bank, 10, "10:30")
    assert (bank.held(), bank.owed()) == (10, 20)


def test_a_recall_with_only_a_date_that_a_balance_has_shown_takes_no_other_rise(bank):
    balance(bank)
    balance(bank, 10, "10:00")
    balance(bank, 15, "10:30")
    bank.wire(row(-20, remittance="Recall, ALDER-D", at=""))
    assert (bank.held(), bank.owed()) == (15, 15)


def test_a_recall_that_names_no_account_is_known_by_its_payments_reference(bank):
    record(bank, "fw-1")
    recall(bank, remittance="")
    (waiting,) = bank.queue()
    assert (bank.held(), bank.owed(), waiting["likely_account"]) == (10, 20, "ALDER-D")


@pytest.mark.parametrize("paid", [balance, lambda bank: bank.wire(row(20, "FW-0"))])
def test_a_debit_that_quotes_a_call_takes_its_payment_back(bank, paid):
    paid(bank)
    bank.wire(row(-20, remittance=bank.call.reference, at="10:00"))
    assert (bank.held(), bank.owed()) == (10, 20)


@pytest.mark.parametrize("paid", [record, balance, lambda bank: bank.wire(row(20, "FW-0"))])
def test_a_recall_that_nothing_identifies_counts_once_it_is_assigned(bank, paid):
    paid(bank)
    recall(bank, remittance="")
    assert (bank.held(), bank.owed()) == (30, 0)

    bank.decide("assign", bank.queue()[0]["id"], account="ALDER-D")
    assert (bank.held(), bank.owed()) == (10, 20)


def test_an_assigned_recall_of_older_money_comes_off_the_balance_once(bank):
    bank.wire(row(-4, remittance="Recall, ALDER-D", at="10:00"))
    bank.decide("assign", bank.queue()[0]["id"], account="ALDER-D")
    assert (bank.held(), bank.owed()) == (6, 24)
    balance(bank, 6, "10:30")
    assert (bank.held(), bank.owed()) == (6, 24)


@pytest.mark.parametrize("paid", [record, balance])
def test_an_unmarked_debit_takes_back_only_a_sum_of_its_very_amount(bank, paid):
    paid(bank)
    bank.wire(row(-3, "FW-2", at="10:00"))
    assert (bank.held(), bank.owed()) == (30, 0)

    bank.wire(row(-20, at="10:00"))
    assert (bank.held(), bank.owed()) == (10, 20)


def test_the_staff_may_reverse_the_record_of_a_recalled_payment(bank):
    record(bank)
    recall(bank)
    (payment,) = bank.get("payments/")
    assert bank.analyst.post(f"/api/v1/payments/{payment['id']}/reverse/", {"reason": "Recalled."}).status_code == 202
    bank.approve()
    assert (bank.held(), bank.owed()) == (10, 20)
