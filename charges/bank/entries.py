"""The one service that writes the bank's entries. Each function is called under the lock."""

from collections.abc import Sequence
from typing import Any

from charges.bank import cash, loading, statements
from charges.bank.cash import Moved
from charges.bank.models import BankEntry
from charges.bank.plan import Plan, Step
from charges.bank.reconciliation import days
from charges.calls.ledger.settling import settle
from charges.calls.models import Movement
from charges.feeds.models import Delivery
from charges.feeds.parts import Part
from charges.feeds.store.book import current_book
from charges.feeds.store.changes import Examined
from margin_admin.governance import audit
from margin_admin.governance.models import Actor, AuditEvent
from margin_admin.storage import bulk

Status = BankEntry.Status
_FIELDS = [field for field in BankEntry._meta.concrete_fields if field.name not in ("id", "received_at")]


def follow_delivery(by: Actor, delivery: Delivery, examined: Examined) -> Moved:
    """Matches a stored delivery's entries, and those that waited for it. The caller settles what has moved."""
    statements.store(delivery, examined.parts)
    # Not the book that it was examined against: another of the bank's files may have been stored since.
    plan = Plan.of_delivery(current_book(), examined.parts, examined.changed)
    return update(by, plan, f"Delivery {delivery.pk} has been stored.", examined.parts)


def retry_debits(by: Actor, movement: Movement, **_: object) -> None:
    """Matches again the debits that may have waited for this movement's approval."""
    if waiting := loading.entries_where(status=Status.WAITING, amount=-movement.cash_out):
        plan = Plan(current_book().reference)
        plan.add(waiting)
        settle_moved(by, update(by, plan, f"{movement} has been approved."))


def settle_moved(by: Actor, moved: Moved) -> None:
    """Brings the calls of the accounts whose cash has moved into line with it."""
    if moved.since:
        settle(by, list(moved.since), min(moved.since.values()), cash_moved=True)


def update(by: Actor, plan: Plan, because: str, parts: Sequence[Part] = ()) -> Moved:
    """Stores a plan's verdicts, with the payments and debits of movements that follow from them.

    It then reconciles the days that they bear on, or that the `parts` of a delivery or withdrawal do.
    """
    steps = plan.steps()
    if not steps:
        days.follow(by, parts)
        return Moved()
    _take_verdicts(steps)
    moved = cash.follow(by, steps, because)
    changed = [step for step in steps if not step.was or particulars(step.was) != particulars(step.entry)]
    bulk.update_records([step.entry for step in changed], [field.name for field in _FIELDS])
    audit.append(_event(by, step, because) for step in changed)
    cash.alert_returned_wires(changed)
    days.follow(by, parts, [entry for step in changed for entry in (step.entry, step.was) if entry])
    return moved


def _take_verdicts(steps: list[Step]) -> None:
    """Puts each verdict on its entry, and stores the entries that are new."""
    for step in steps:
        _take_verdict(step)
    bulk.insert([step.entry for step in steps if not step.was])
    keys: dict[str | None, int] = {step.entry.identity: step.entry.pk for step in steps}
    for step in steps:
        step.entry.original_id = keys.get(step.verdict.original)


def _take_verdict(step: Step) -> None:
    entry, verdict = step.entry, step.verdict
    entry.status = verdict.status
    entry.why = verdict.why
    entry.account_id = verdict.account
    entry.likely_account_id = verdict.likely_account
    entry.call_id = verdict.call
    entry.reversed_at = verdict.reversed_at


def particulars(entry: BankEntry) -> dict[str, str]:
    """All that the audit trail holds of an entry, by which `verify` knows that it is the same."""
    values: dict[str, Any] = {field.name: getattr(entry, field.attname) for field in _FIELDS}
    return {name: str(value) for name, value in values.items() if value}


def _event(by: Actor, step: Step, because: str) -> AuditEvent:
    entry, was = step.entry, step.was
    action = "changed" if was and was.status == entry.status else entry.status
    if action == Status.WAITING:
        action = "queued"
    return audit.event(by, f"bank_entry.{action}", entry, because, was and particulars(was), particulars(entry))
