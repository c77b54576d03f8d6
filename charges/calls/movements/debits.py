"""What the bank's debits say about movements. Nothing here settles: the caller does, from the earliest `asked_at`."""

import datetime as dt
from collections.abc import Collection
from decimal import Decimal

from django.dispatch import Signal

from charges.calls.models import Movement
from charges.engine.deposits.collateral import CASH
from margin_admin.clock import AsOf, now
from margin_admin.errors import Conflict
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Actor, Proposal

# Sent with `by` and `movement`, before the account is settled, so that a debit that came first can be matched.
movement_approved = Signal()


def awaiting_debit(accounts: Collection[str]) -> list[Movement]:
    """These accounts' movements that pay out cash and have no debit, oldest first. A balance may have shown one."""
    unpaid = Movement.objects.filter(account__in=accounts, paid_at=None, cancelled_at=None)
    return [movement for movement in unpaid.order_by("id") if movement.cash_out]


@locked()
def note_debit(by: Actor, movement: Movement, booked_at: dt.datetime) -> None:
    """Notes that the bank has paid a movement's cash. It can then not be cancelled, and the next balance shows it."""
    movement.refresh_from_db()
    if movement.paid_at or movement.cancelled_at or not movement.cash_out:
        raise Conflict(f"{movement} awaits no debit.")
    movement.paid_at = booked_at
    movement.save(update_fields=["paid_at"])
    record(by, "movement.paid", movement, after={"paid_at": booked_at, "amount": movement.cash_out})


@locked()
def forget_debit(by: Actor, movement: Movement, reason: str = "") -> None:
    """Takes back a debit that was reversed, or whose file was withdrawn. The movement awaits another."""
    movement.refresh_from_db()
    record(by, "movement.unpaid", movement, reason, before={"paid_at": movement.paid_at})
    movement.paid_at = None
    movement.save(update_fields=["paid_at"])


@locked()
def record_unasked_debit(
    by: Actor, proposal: Proposal, account: str, amount: Decimal, booked_at: dt.datetime
) -> Movement:
    """Stores a return that the bank has paid though nobody asked for it, once `proposal` has assigned it."""
    # A bank may give only the day, so a balance of any time that day can show it.
    start_of_day = AsOf(AsOf.of(booked_at).day, dt.time.min).instant
    legs = {CASH: -float(amount)}
    # It exists already if the debit was reversed, and the reversal has since been withdrawn.
    particulars = {"account_id": account, "legs": legs, "returned": amount, "asked_at": start_of_day}
    movement, _ = Movement.objects.update_or_create({"cancelled_at": None}, particulars, proposal=proposal)
    record(by, "movement.approved", movement, proposal.rationale, after={"account": account, "legs": legs})
    note_debit(by, movement, booked_at)
    return movement


@locked()
def strike_out_unasked_debit(by: Actor, movement: Movement, reason: str) -> None:
    """Cancels a return that only a debit stood for, now that the debit is gone."""
    forget_debit(by, movement, reason)
    movement.cancelled_at = now()
    movement.save(update_fields=["cancelled_at"])
    record(by, "movement.cancelled", movement, reason)
