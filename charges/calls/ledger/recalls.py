"""The bank's recalls of credits that have not been delivered, as a ledger takes them."""

import datetime as dt
from functools import partial

from charges.calls.ledger.as_facts import key_of
from charges.calls.ledger.facts import Recalled
from charges.calls.ledger.money.memory import MATCHING_WINDOW
from charges.calls.models import Recall, RecordedPayment
from margin_admin.clock import AsOf
from margin_admin.units import cents


def apply_recalls(recalls: list[Recall], payments: list[RecordedPayment]) -> list[Recalled]:
    """Marks each recall's recorded payment as reversed, without storing that. Returns the other recalls as facts."""
    records = [each for each in payments if not (each.bank_reference or each.replaced_by_id or each.was_a_mistake)]
    facts = []
    for recall in sorted(recalls, key=lambda each: (not each.record_reference, each.booked_at, each.bank_reference)):
        fitting = [record for record in records if _could_take_back(recall, record)]
        if not fitting:
            facts.append(_as_fact(recall))
            continue
        record = max(fitting, key=partial(_likeness, recall))
        records.remove(record)
        record.reversed_at = min(recall.booked_at, record.reversed_at or recall.booked_at)
    return facts


def _could_take_back(recall: Recall, record: RecordedPayment) -> bool:
    return record.amount == recall.amount and recall.booked_at - MATCHING_WINDOW <= record.made_at <= recall.booked_at


def _likeness(recall: Recall, record: RecordedPayment) -> tuple[object, ...]:
    """Greatest for the record that it quotes, then one that still counted, then one for its call, then the latest."""
    still_counted = not record.reversed_at or record.reversed_at >= recall.booked_at
    is_quoted = record.reference.upper() == recall.record_reference
    return is_quoted, still_counted, record.call_id == recall.call_id, record.made_at, record.reference


def _as_fact(recall: Recall) -> Recalled:
    start_of_day = AsOf(AsOf.of(recall.booked_at).day, dt.time.min).instant
    return Recalled(
        at=recall.booked_at,
        id=-recall.pk,  # no payment has it
        amount=cents(recall.amount),
        pays=key_of(recall.call) if recall.call else "",
        made_at=recall.booked_at if recall.is_timed else start_of_day,
        label=str(recall),
        is_assigned=recall.is_assigned,
    )
