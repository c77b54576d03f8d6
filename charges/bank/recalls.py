"""Keeps a `Recall` in the ledger for each debit that takes back a credit which has not been delivered."""

from operator import attrgetter

from charges.bank.plan import Step
from charges.calls.models import Recall
from margin_admin.clock import now
from margin_admin.storage import bulk

_particulars = attrgetter(
    "account_id", "call_id", "amount", "bank_reference", "record_reference", "booked_at", "is_timed", "grounds"
)


def follow(steps: list[Step]) -> list[Recall]:
    """Gives each entry the recall that its verdict has, if any. Returns those that it has made or undone."""
    undone = []
    made = []
    for step in steps:
        stored, wanted = step.entry.recall, _recall_in(step)
        if stored and wanted and _particulars(stored) == _particulars(wanted):
            continue
        if stored:
            stored.undone_at = now()
            undone.append(stored)
            step.entry.recall = None
        if wanted:
            made.append((step.entry, wanted))
    bulk.update_records(undone, ["undone_at"])
    new = [recall for _, recall in made]
    bulk.insert(new)
    for entry, recall in made:
        entry.recall = recall
    return undone + new


def _recall_in(step: Step) -> Recall | None:
    entry, recalled = step.entry, step.verdict.recalled
    if not recalled:
        return None
    grounds = Recall.Grounds.ASSIGNED if entry.account_id else Recall.Grounds.STATED
    if recalled.is_only_possible:
        grounds = Recall.Grounds.POSSIBLE
    return Recall(
        account_id=recalled.account,
        call_id=recalled.call,
        amount=-entry.amount,
        bank_reference=entry.name_at_bank,
        record_reference=recalled.record,
        booked_at=entry.booked_at,
        is_timed=entry.is_timed,
        grounds=grounds,
    )
