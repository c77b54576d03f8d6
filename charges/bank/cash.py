"""Makes the payments and movements agree with the verdicts on the bank's entries."""

import datetime as dt
from dataclasses import dataclass, field
from functools import cache, cached_property

import polars as pl

from charges.bank import recalls
from charges.bank.models import BankEntry
from charges.bank.plan import Step
from charges.calls.ledger.money.memory import MATCHING_WINDOW
from charges.calls.ledger.reported import striking_times
from charges.calls.models import Call, Movement
from charges.calls.movements import debits
from charges.calls.payments import credits
from margin_admin.clock import AsOf
from margin_admin.governance import alerts
from margin_admin.governance.models import Actor
from margin_admin.pages.links import url_of
from margin_admin.units import Unit, show
from members.models import Account


@dataclass
class Moved:
    """The accounts whose cash has changed and is yet to be settled, each with the time of its earliest change."""

    since: dict[str, dt.datetime] = field(default_factory=dict)

    def note(self, account: str, *times: dt.datetime) -> None:
        self.since[account] = min(self.since.get(account, times[0]), *times)

    def as_rows(self) -> pl.DataFrame:
        """The `as_of` and `account` of each, so that they can be settled along with a delivery's balances."""
        rows = [(AsOf.of(at).stamp, account) for account, at in self.since.items()]
        return pl.DataFrame(rows, {"as_of": pl.Datetime("us"), "account": pl.String}, orient="row")


def follow(by: Actor, steps: list[Step], because: str) -> Moved:
    """Gives each entry its payment or movement, and takes away any that it should no longer have."""
    moved = Moved()
    coming_in = [step for step in steps if step.entry.amount > 0]
    _follow_credits(by, coming_in, because, moved)
    _follow_reversals(by, coming_in, because, moved)
    _follow_debits(by, [step for step in steps if step.entry.amount < 0], because, moved)
    for recall in recalls.follow(steps):
        moved.note(recall.account_id, recall.booked_at - MATCHING_WINDOW)
    return moved


def _counts(entry: BankEntry) -> bool:
    """Whether the entry is an account's own. A reversal acts only through its original."""
    return bool(entry.account_id) and not entry.original_id


class _TimesOfPayment:
    """When credits count as paid. One with only a date was made by that day's close, whose balance may show it."""

    def __init__(self) -> None:
        self._struck_at = cache(striking_times)  # each loads a division's calendar and schedule

    @cached_property
    def _divisions(self) -> dict[str | None, str]:
        return dict(Account.objects.values_list("pk", "division"))

    def of(self, entry: BankEntry) -> dt.datetime:
        if entry.is_timed:
            return entry.booked_at
        close = self._struck_at(self._divisions[entry.account_id])(AsOf(AsOf.of(entry.booked_at).day))
        return min(entry.booked_at, close - dt.timedelta(seconds=1))


def _follow_credits(by: Actor, steps: list[Step], because: str, moved: Moved) -> None:
    made_at = _TimesOfPayment()
    struck = []
    for step in steps:
        if (payment := step.entry.payment) and not _keeps_its_payment(step.entry, made_at):
            struck.append(payment)
            moved.note(payment.account_id, payment.made_at)
            step.entry.payment = None
            if step.entry.status == BankEntry.Status.WAITING and not step.entry.proposal_id:
                _alert(step.entry, f"no longer counts for {payment.account_id}. {step.entry.why}")
    credits.strike_out(by, struck, because)

    unpaid = [step.entry for step in steps if _counts(step.entry) and not step.entry.payment]
    calls = Call.objects.in_bulk({entry.call_id for entry in unpaid if entry.call_id})
    new = []
    for entry in unpaid:
        credit = credits.Credit(
            account=str(entry.account_id),
            amount=entry.amount,
            bank_reference=entry.bank_reference or entry.uetr or str(entry),
            booked_at=made_at.of(entry),
            call=calls.get(entry.call_id),
            is_timed=entry.is_timed,
        )
        new.append(credit)
    for entry, payment in zip(unpaid, credits.record_credits(by, new), strict=True):
        entry.payment = payment
        moved.note(payment.account_id, payment.made_at)


def _follow_reversals(by: Actor, steps: list[Step], because: str, moved: Moved) -> None:
    reversed_at = {}
    undone = []
    for step in steps:
        payment = step.entry.payment
        if not payment or payment.bank_reversed_at == step.entry.reversed_at:
            continue
        moved.note(payment.account_id, payment.made_at)
        if step.entry.reversed_at:
            reversed_at[payment] = step.entry.reversed_at
        else:
            undone.append(payment)
    credits.reverse_at_bank(by, reversed_at, "The bank has reversed it.")
    credits.undo_reversals(by, undone, because)


def _keeps_its_payment(entry: BankEntry, made_at: _TimesOfPayment) -> bool:
    payment = entry.payment
    if not payment or not _counts(entry) or (payment.account_id, payment.amount) != (entry.account_id, entry.amount):
        return False
    # A better time or a call is worth a new payment, unless that would bring back one that the staff have reversed.
    return bool(payment.staff_reversed_at) or (payment.made_at, payment.call_id) == (made_at.of(entry), entry.call_id)


def _follow_debits(by: Actor, steps: list[Step], because: str, moved: Moved) -> None:
    """All the movements that lose a debit do so first, since another debit may take one."""
    unpaid = []
    for step in steps:
        if not _keeps_its_movement(step):
            _release_movement(by, step, because, moved)
            unpaid.append(step)
    movements = Movement.objects.in_bulk({step.verdict.movement for step in unpaid if step.verdict.movement})
    for step in unpaid:
        entry = step.entry
        entry.movement = movements.get(step.verdict.movement)
        if not _counts(entry) or entry.reversed_at or step.verdict.recalled:
            continue
        if entry.movement:
            debits.note_debit(by, entry.movement, entry.booked_at)
        else:
            assert entry.proposal and entry.account_id  # only an assignment gives a debit an account and no movement
            entry.movement = debits.record_unasked_debit(
                by, entry.proposal, entry.account_id, -entry.amount, entry.booked_at
            )
        moved.note(entry.movement.account_id, entry.movement.asked_at, entry.booked_at)


def _keeps_its_movement(step: Step) -> bool:
    entry, was = step.entry, step.was
    if not was or not was.movement or was.reversed_at or entry.reversed_at or not _counts(entry):
        return False
    if (was.booked_at, was.amount) != (entry.booked_at, entry.amount):
        return False
    if was.pays_an_approved_movement:
        return was.movement_id == step.verdict.movement
    return entry.status == BankEntry.Status.ASSIGNED and was.movement.proposal_id == entry.proposal_id


def _release_movement(by: Actor, step: Step, because: str, moved: Moved) -> None:
    was = step.was
    if not was or not was.movement or was.reversed_at:
        return
    moved.note(was.movement.account_id, was.movement.asked_at, was.booked_at)
    if step.entry.reversed_at:
        because = "The bank has reversed its debit."
    if was.pays_an_approved_movement:
        debits.forget_debit(by, was.movement, because)
    else:
        debits.strike_out_unasked_debit(by, was.movement, because)


def alert_returned_wires(steps: list[Step]) -> None:
    """Tells the staff of each return that has newly come back, since the member is still waiting for its money."""
    for step in steps:
        if step.verdict.movement and step.verdict.reversed_at and not (step.was and step.was.reversed_at):
            _alert(step.entry, f"to {step.entry.account_id} has come back. Send it again, or cancel its movement.")


def _alert(entry: BankEntry, what: str) -> None:
    message = f"The wire {entry.name_at_bank} of {show(abs(entry.amount), Unit.DOLLARS)} {what}"
    alerts.alert(f"bank entry {entry.pk}", alerts.Level.WARNING, message, url_of(entry))
