"""Payments that an earlier release recorded keep their meaning, and count once."""

from decimal import Decimal
from importlib import import_module

import pytest
from django.apps import apps

from charges.calls.models import Balance, RecordedPayment
from charges.calls.payments import credits, recording
from margin_admin.clock import now
from margin_admin.governance.audit import locked
from tests.charges.calls.lifecycle.test_release import owed
from tests.charges.calls.payments.wires import M, at_the_bank, credit, moment, paid_in, report


@pytest.fixture
def upgraded(called):
    """A payment of $1m on the call is in the ledger's opening, as the upgrade from 0.1.0 leaves it."""
    called.at("2026-03-03 09:40")
    record = RecordedPayment(account_id="ALDER-D", call=called.call, amount=Decimal(M), reference="Wire 1")
    record.made_at = now()
    with locked():
        recording.store(called.feed, record)
    payment = record.pk
    memory = {
        "at": now().isoformat(),
        "balance": 10 * M * 100,
        "paid": {f"call {called.call.pk}": M * 100},
        "payments": [{"id": payment, "amount": M * 100, "label": "Wire 1", "show_by": "2026-03-04 17:00:00-05:00"}],
    }
    opening = {"last_call": called.call.pk, "last_payment": payment, "memory": memory}
    Balance.objects.filter(pk="ALDER-D").update(opening=opening, memory=None)
    called.at("2026-03-03 10:00")
    return called


def test_the_banks_credit_of_a_payment_in_the_opening_counts_once_and_goes_once(upgraded):
    booked = credit(upgraded, M, "09:35")
    assert RecordedPayment.objects.get(bank_reference="").replaced_by == booked
    assert (paid_in(upgraded), owed()) == (1, [M])
    at_the_bank(upgraded, credits.reverse_at_bank, {booked: moment("09:50")}, "Returned.")
    assert (paid_in(upgraded), owed()) == (0, [2 * M])


def test_a_credit_that_is_partly_in_the_opening_counts_for_the_rest(upgraded):
    report(upgraded, M / 2, "Wire 2")
    credit(upgraded, 1.5 * M, "09:35")
    assert (paid_in(upgraded), owed()) == (1.5, [M / 2])


def test_the_upgrade_marks_each_earlier_reversal_as_the_staffs_and_as_a_mistake(called):
    report(called, M)
    report(called, M, "Wire 2")
    RecordedPayment.objects.filter(reference="Wire 1").update(reversed_at=now())
    import_module("charges.calls.migrations.0009_payments_and_the_bank").mark_mistakes(apps, None)
    marked = RecordedPayment.objects.order_by("id").values_list("was_a_mistake", "staff_reversed_at")
    assert list(marked) == [(True, now()), (False, None)]
    assert paid_in(called) == 1
