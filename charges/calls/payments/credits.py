"""The bank's own credits, as payments. The caller holds the lock, and settles the accounts once when it has done."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal

from charges.calls.models import Call, RecordedPayment
from charges.calls.payments.replacing import clear_alerts, pair_again, reversal_of
from margin_admin.clock import now
from margin_admin.governance import audit
from margin_admin.governance.models import Actor
from margin_admin.storage import bulk

_THE_BANK = "The bank"


@dataclass(frozen=True)
class Credit:
    """A credit that has been matched to an account."""

    account: str
    amount: Decimal
    bank_reference: str  # whatever identifies the entry; never blank
    booked_at: dt.datetime
    call: Call | None = None
    reference: str = ""  # the payer's own, if it gave one
    is_timed: bool = True  # otherwise the bank gave only the day, and any balance of that day may show it


def record_credits(by: Actor, credits: Sequence[Credit]) -> list[RecordedPayment]:
    """Stores a payment for each credit, in order. Each replaces any recorded payment of the same money."""
    payments = [_payment_of(credit) for credit in credits]
    bulk.insert(payments)
    audit.append(audit.event(by, "payment.credited", payment, after=payment.particulars) for payment in payments)
    _pair_again(by, payments)
    return payments


def _payment_of(credit: Credit) -> RecordedPayment:
    if not credit.bank_reference:
        raise ValueError("A credit needs the bank's reference.")
    return RecordedPayment(
        account_id=credit.account,
        call=credit.call,
        amount=credit.amount,
        reference=(" ".join(credit.reference.split()) or credit.bank_reference)[:200],
        bank_reference=credit.bank_reference[:200],
        made_at=credit.booked_at,
        is_timed=credit.is_timed,
        recorded_by=_THE_BANK,
    )


def reverse_at_bank(by: Actor, times: Mapping[RecordedPayment, dt.datetime], reason: str) -> None:
    """Notes that the bank took these credits back, each at its time."""
    records = _set_banks_reversals(times)
    events = []
    sent_again = []
    for payment, at in times.items():
        after = {"reversed_at": at, "was_a_mistake": False}
        events.append(audit.event(by, "payment.reversed", payment, reason, after=after))
        if payment.pk in records and records[payment.pk].made_at >= at:  # that record was of the wire sent again
            sent_again.append(payment)
    audit.append(events)
    clear_alerts(times, "It has been reversed.")
    _pair_again(by, sent_again)


def undo_reversals(by: Actor, payments: Sequence[RecordedPayment], reason: str) -> None:
    """Forgets the bank's reversals of credits, as when a file is withdrawn. Those that the staff made still stand."""
    records = _set_banks_reversals(dict.fromkeys(payments))
    audit.append(
        audit.event(by, "payment.reversal_undone", payment, reason, after={"reversed_at": payment.reversed_at})
        for payment in payments
    )
    _pair_again(by, [payment for payment in payments if payment.pk not in records])


def _set_banks_reversals(times: Mapping[RecordedPayment, dt.datetime | None]) -> dict[int | None, RecordedPayment]:
    """Stores when the bank reversed each credit, if it did. Returns the last record that each replaces."""
    keys = [credit.pk for credit in times]
    stored = RecordedPayment.objects.in_bulk(keys)  # the staff may have reversed one since it was loaded
    replaced = RecordedPayment.objects.filter(replaced_by__in=keys).order_by("made_at")
    records = {record.replaced_by_id: record for record in replaced}
    for credit, at in times.items():
        credit.staff_reversed_at = stored[credit.pk].staff_reversed_at
        credit.bank_reversed_at = at
        credit.reversed_at = reversal_of(credit, records.get(credit.pk))
        credit.show_by = None
    bulk.update_records(list(times), ["bank_reversed_at", "reversed_at", "show_by"])
    return records


def strike_out(by: Actor, payments: Sequence[RecordedPayment], reason: str) -> None:
    """Takes credits out of the ledger, since the bank's file was withdrawn. What they replaced stands again."""
    for payment in payments:
        payment.was_a_mistake = True
        payment.staff_reversed_at = payment.reversed_at = now()
        payment.show_by = None
    bulk.update_records(payments, ["was_a_mistake", "staff_reversed_at", "reversed_at", "show_by"])
    audit.append(audit.event(by, "payment.struck_out", payment, reason) for payment in payments)
    clear_alerts(payments, "It has been struck out.")
    _pair_again(by, payments)


def _pair_again(by: Actor, payments: Sequence[RecordedPayment]) -> None:
    if payments:
        pair_again(by, {payment.account_id for payment in payments}, min(payment.made_at for payment in payments))
