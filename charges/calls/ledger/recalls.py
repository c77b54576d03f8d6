"""The bank's recalls of credits that have not been delivered, as the facts that a ledger takes."""

import datetime as dt
from collections import defaultdict
from decimal import Decimal
from functools import partial

from charges.calls.ledger.as_facts import counts_at, key_of, named_by
from charges.calls.ledger.facts import PaymentReversed, Recalled
from charges.calls.ledger.money.memory import MATCHING_WINDOW
from charges.calls.models import Recall, RecordedPayment
from margin_admin.clock import AsOf
from margin_admin.units import cents


def recall_facts(recalls: list[Recall], payments: list[RecordedPayment]) -> list[Recalled]:
    """Each recall, with the recorded payment that it most likely takes back. No payment is given to two."""
    records = defaultdict[Decimal, list[RecordedPayment]](list)
    for payment in payments:
        if not (payment.bank_reference or payment.replaced_by_id or payment.was_a_mistake):
            records[payment.amount].append(payment)
    facts = []
    for recall in sorted(recalls, key=lambda each: (not each.record_reference, each.booked_at, each.bank_reference)):
        earliest = recall.booked_at - MATCHING_WINDOW
        fitting = [each for each in records[recall.amount] if earliest <= counts_at(each) <= recall.booked_at]
        record = max(fitting, key=partial(_likeness, recall), default=None)
        if record:
            records[recall.amount].remove(record)
        facts.append(_as_fact(recall, record))
    return facts


def _quotes(recall: Recall, record: RecordedPayment) -> bool:
    return record.reference.upper() == recall.record_reference


def _likeness(recall: Recall, record: RecordedPayment) -> tuple[object, ...]:
    """Greatest for the record that it quotes, then one that still counted, then one for its call, then the latest."""
    still_counted = not record.reversed_at or record.reversed_at >= recall.booked_at
    return _quotes(recall, record), still_counted, record.call_id == recall.call_id, record.made_at, record.reference


def _as_fact(recall: Recall, record: RecordedPayment | None) -> Recalled:
    at = recall.booked_at
    amount = cents(recall.amount)
    reversal = None
    if record:
        reversal = PaymentReversed(at, record.pk, amount, named_by(record), counts_at(record), str(recall))
    return Recalled(
        at=at,
        id=-recall.pk,  # no payment has it
        amount=amount,
        pays=key_of(recall.call) if recall.call else "",
        made_at=at if recall.is_timed else AsOf(AsOf.of(at).day, dt.time.min).instant,
        label=str(recall),
        of_record=reversal,
        quotes_its_record=bool(record and _quotes(recall, record)),
        is_only_possible=recall.grounds == Recall.Grounds.POSSIBLE,
        is_assigned=recall.grounds == Recall.Grounds.ASSIGNED,
    )
