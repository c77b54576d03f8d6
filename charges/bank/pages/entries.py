"""Blocks about the bank's entries: for an entry's page, its requests, and the preview of a delivery."""

from collections import defaultdict
from decimal import Decimal
from typing import Any

from charges.bank import loading
from charges.bank.models import BankEntry
from charges.bank.plan import Plan, Step
from charges.calls.pages.payment import payment_badge
from margin_admin.clock import AsOf
from margin_admin.pages.blocks import GOOD, PLAIN, WARN, Badge, Block, Col, Facts, Figure, Note, Table, number
from margin_admin.pages.links import account_link, link
from margin_admin.units import Unit, show

Status = BankEntry.Status
_TONES: dict[str, str] = {Status.WAITING: WARN, Status.MATCHED: GOOD, Status.ASSIGNED: GOOD}
_MOST_LISTED = 200
_AMOUNT = Col("Amount", Unit.DOLLARS)


def status_badge(entry: BankEntry) -> Badge:
    """The entry's status, or that it has been reversed."""
    if entry.reversed_at:
        return Badge("Reversed")
    return Badge(entry.get_status_display(), _TONES.get(entry.status, PLAIN))


def booked(entry: BankEntry) -> Any:
    """When the entry was booked, as exactly as the bank says."""
    return entry.booked_at if entry.is_timed else AsOf.of(entry.booked_at).day


def entry_blocks(entry: BankEntry) -> list[Block]:
    """Why an entry waits or how it was matched, what the bank says of it, and the entries that bear on it."""
    is_waiting = entry.status == Status.WAITING
    why = Note([entry.why], WARN, "Why it waits") if is_waiting else Note([entry.why])
    return [why, _facts(entry), *_related_table(entry)]


def _facts(entry: BankEntry) -> Facts:
    rows = [
        ("Status", status_badge(entry)),
        ("Amount", Figure(entry.amount)),
        ("Booked", booked(entry)),
        ("Account", entry.account_id and account_link(entry.account_id)),
        ("Likely account", entry.likely_account_id and account_link(entry.likely_account_id)),
        ("Call", link(entry.call)),
        ("Payment", entry.payment and [link(entry.payment), payment_badge(entry.payment)]),
        ("Movement", entry.movement and link(entry.movement.proposal, str(entry.movement))),
        ("Reverses", link(entry.original)),
        ("Reversed", entry.reversed_at),
        ("Decided by", link(entry.proposal)),
        ("Remittance", entry.remittance),
        ("Payer or payee", entry.counterparty),
        ("Its bank account", entry.counterparty_account),
        ("Bank's reference", entry.bank_reference),
        ("UETR", entry.uetr),
        ("End-to-end identifier", entry.end_to_end_id),
        ("House's bank account", entry.house_account),
        ("Received", entry.received_at),
    ]
    return Facts("Bank entry", [(label, value) for label, value in rows if value])


def _related_table(entry: BankEntry) -> list[Block]:
    """A table of the entries that share an identifier with this one, or reverse it, if there are any."""
    rows = []
    for other in loading.relatives_of([entry])[:_MOST_LISTED]:
        rows.append([link(other, other.name_at_bank), booked(other), other.amount, status_badge(other), other.why])
    return [Table("Related entries", ["Entry", "Booked", _AMOUNT, "Status", "Why"], rows)] if rows else []


def preview_tables(plan: Plan) -> list[Table]:
    """What would be paid, matched, queued and undone: in all, and then entry by entry with the queue first."""
    steps = [step for step in plan.steps() if _is_news(step)]
    if not steps:
        return []
    steps.sort(key=lambda step: (step.verdict.status != Status.WAITING, step.entry.booked_at))
    amounts = defaultdict[str, list[Decimal]](list)
    for step in steps:
        amounts[_outcome(step)].append(step.entry.amount)
    totals = [[outcome, len(own), sum(own)] for outcome, own in amounts.items()]
    rows = []
    for step in steps[:_MOST_LISTED]:
        entry, verdict = step.entry, step.verdict
        account = verdict.account or (step.was and step.was.account_id)
        if not account and verdict.likely_account:
            account = f"Likely {verdict.likely_account}"
        why = f"The bank reversed it at {show(verdict.reversed_at)}." if verdict.reversed_at else verdict.why
        rows.append([entry.name_at_bank, booked(entry), entry.amount, _outcome(step), account, why])
    note = f"The first {_MOST_LISTED} of {len(steps):,}." if len(steps) > _MOST_LISTED else ""
    return [
        Table("What becomes of the bank's entries", ["Outcome", number("Entries"), _AMOUNT], totals),
        Table("Entry by entry", ["Entry", "Booked", _AMOUNT, "Outcome", "Account", "Why"], rows, note=note),
    ]


def _is_news(step: Step) -> bool:
    was, verdict = step.was, step.verdict
    if not was:
        return True
    stored = (was.status, was.account_id, was.reversed_at, was.amount)
    return stored != (verdict.status, verdict.account, verdict.reversed_at, step.entry.amount)


def _outcome(step: Step) -> str:
    verdict = step.verdict
    if verdict.status == Status.WITHDRAWN:
        return "No longer counts"
    if verdict.status == Status.WAITING:
        return "Waits in the queue"
    if verdict.original:
        return "Reverses an entry"
    if verdict.reversed_at:
        return "Is reversed"
    if not verdict.account:
        return Status(verdict.status).label
    return "Counts as a payment" if step.entry.amount > 0 else "Pays a movement"
