"""Keeps a `Recall` in the ledger for each debit that takes back a credit which has not been delivered."""

from operator import attrgetter

from charges.bank.plan import Step
from charges.calls.models import Recall
from margin_admin.clock import now

_particulars = attrgetter(
    "account_id", "call_id", "amount", "bank_reference", "record_reference", "booked_at", "is_timed", "is_assigned"
)


def follow(steps: list[Step]) -> list[Recall]:
    """Gives each entry the recall that its verdict has, if any. Returns those that it has made or undone."""
    changed = []
    for step in steps:
        stored, wanted = step.entry.recall, _recall_in(step)
        if stored and wanted and _particulars(stored) == _particulars(wanted):
            continue
        if stored:
            stored.undone_at = now()
            stored.save(update_fields=["undone_at"])
            changed.append(stored)
        if wanted:
            wanted.save()
            changed.append(wanted)
        step.entry.recall = wanted
    return changed


def _recall_in(step: Step) -> Recall | None:
    entry, recalled = step.entry, step.verdict.recalled
    if not recalled:
        return None
    return Recall(
        account_id=recalled.account,
        call_id=recalled.call,
        amount=-entry.amount,
        bank_reference=entry.name_at_bank,
        record_reference=recalled.record,
        booked_at=entry.booked_at,
        is_timed=entry.is_timed,
        is_assigned=bool(entry.account_id),
    )
