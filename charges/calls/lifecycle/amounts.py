"""Changes to the amounts of calls, gathered so that each member gets one letter about them all."""

import datetime as dt
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from charges.calls.lifecycle import letters
from charges.calls.lifecycle.deadlines import MOVED, Deadlines, has_been_overdue, move
from charges.calls.models import NOTHING, Call, Payment
from charges.calls.pending import EXTENSION, RELIEF, lapse_joint_requests, pending_requests
from margin_admin.clock import now
from margin_admin.governance import approvals, audit
from margin_admin.governance.models import Actor, AuditEvent
from margin_admin.storage import bulk

Status = Call.Status
_CHANGING = (
    "status", "relieved", "lowered", "paid", "excess", "overcalled", "requirement", "may_lower", "lowering",
    "notified_at", "awaits_telling", "overdue_noted", "closed_at", "in_cash", "in_treasuries",
    "is_told_directly", "restarted_at", "paid_at", "unfounded", "unfounded_at", "carried_due_at", "paid_by_balances",
    *MOVED,
)  # fmt: skip
LOWERED = "call.lowered"
_NOT_SHORT = "The account's balances, as they now stand, show that it was not short by so much."
_SHORT_AFTER_ALL = "A correction shows that the account was short after all."


@dataclass(frozen=True)
class Settlement:
    """What an account's ledger says of one call."""

    paid: Decimal
    by_balances: Decimal  # of that, what rises in the balance brought
    by_payments: Decimal  # and what payments brought. The ledger no longer knows how any more came
    unfounded: Decimal  # wrongly called, and not paid
    paid_at: dt.datetime | None  # of the latest money, if the ledger still has it
    reference: str  # of that money
    is_recorded: bool
    is_taken_back: bool  # if less is paid than before: by the member, and not by a correction
    is_reversed: bool  # likewise: by a reversal, and not as a mistake in the record
    has_collateral: bool

    @property
    def why_less_is_paid(self) -> str:
        if self.is_reversed:
            return "A payment was recalled or returned, so its money has gone."
        if self.is_taken_back:
            return "A later balance has taken a payment back."
        if self.has_collateral:
            return "A balance, a payment or a price of collateral has been corrected."
        return "A balance or a payment has been corrected."


class Changes:
    """Gathers changes to calls, with their audit events and news for the member. Nothing is stored until `save`."""

    def __init__(self, by: Actor) -> None:
        self.by = by
        self._deadlines = Deadlines()
        self._calls: dict[int, Call] = {}
        self._events: list[AuditEvent] = []
        self._journal: list[Payment] = []
        self._news = defaultdict[str, list[Call]](list)

    def settle(self, call: Call, found: Settlement) -> None:
        """Makes what is paid on a call, when, and how much of it was wrongly called, what its ledger says."""
        before = _state(call)
        more_paid = found.paid - call.paid
        more_lowered = found.unfounded - call.unfounded
        if more_paid:
            reference = found.reference if more_paid > 0 else found.why_less_is_paid
            is_recorded = found.is_recorded and more_paid > 0
            self._journal.append(Payment(call=call, amount=more_paid, recorded=is_recorded, reference=reference[:200]))
        self._note_source(call, found, more_paid)
        call.paid = found.paid
        call.unfounded = found.unfounded
        call.lowered += more_lowered
        if more_lowered > 0:
            call.unfounded_at = now()

        if more_paid + more_lowered < 0:
            why = found.why_less_is_paid if more_paid < 0 else _SHORT_AFTER_ALL
            self._owe_again(call, why, found.is_taken_back, was_withdrawn=more_paid >= 0)
            self._note(call, "call.superseded" if call.overtaken_at else "call.owed_again", why, before)
        elif more_lowered > 0:
            self._close_if_met(call, Status.CANCELLED, is_news=True)
            self._note(call, LOWERED, _NOT_SHORT, before)
        elif more_paid:
            self._close_if_met(call, Status.CANCELLED)
            self._note(call, "call.paid" if call.paid == call.amount else "call.part_paid", found.reference, before)
        self._date_payment(call, found.paid_at, is_noted=bool(more_paid or more_lowered))

    def _note_source(self, call: Call, found: Settlement, more_paid: Decimal) -> None:
        """Sets how much balances have paid. What is stored stands for money that the ledger has forgotten."""
        expected = call.paid_by_balances
        if more_paid > 0 and not found.is_recorded:
            expected += more_paid
        by_balances = min(max(expected, found.by_balances), found.paid - found.by_payments)
        if by_balances != call.paid_by_balances:
            call.paid_by_balances = by_balances
            self._calls[call.pk] = call

    def _date_payment(self, call: Call, paid_at: dt.datetime | None, is_noted: bool) -> None:
        paid_at = (paid_at or call.paid_at) if call.status == Status.PAID else None
        if paid_at == call.paid_at:
            return
        if call.paid_at and not is_noted:
            before = {"paid_at": call.paid_at}
            self._events.append(audit.event(self.by, "call.payment_redated", call, "", before, {"paid_at": paid_at}))
        call.paid_at = paid_at
        self._calls[call.pk] = call

    def _owe_again(self, call: Call, why: str, is_taken_back: bool, was_withdrawn: bool) -> None:
        """Reopens a call. It gets a new hour, unless the member took the money back or the call has been overdue."""
        if call.overtaken_at:  # the last cycle's calls ask for it instead
            call.status = Status.SUPERSEDED
            return
        if not call.notified_at:
            call.status = Status.REVIEW
            call.closed_at = None
            return
        if not call.due_at or not (is_taken_back or has_been_overdue(call)):
            move(call, self._deadlines.restarted(call, now()), is_excused=was_withdrawn)
            call.awaits_telling = True
            call.restarted_at = now()
            call.is_told_directly = False  # what the member heard before it paid says nothing of this debt
        call.status = Status.NOTIFIED
        call.closed_at = None
        call.overdue_noted = False
        self._news[f"This call is owed again. {why}"].append(call)

    def carry(self, call: Call, due_at: dt.datetime | None) -> None:
        """Sets the deadline that a call takes over, for the record, from an overdue one that it superseded."""
        if due_at != call.carried_due_at:
            before = {"carried_due_at": call.carried_due_at}
            self._events.append(audit.event(self.by, "call.carries", call, "", before, {"carried_due_at": due_at}))
            call.carried_due_at = due_at
            self._calls[call.pk] = call

    def relieve(self, call: Call, amount: Decimal, reason: str) -> None:
        before = _state(call)
        call.relieved += amount
        self._after_reduction(call, amount, Status.WAIVED)
        self._note(call, "call.relieved", reason, before)

    def lower(self, call: Call, amount: Decimal, reason: str) -> None:
        before = _state(call)
        call.lowered += amount
        self._after_reduction(call, amount, Status.CANCELLED)
        self._note(call, LOWERED, reason, before)

    def find_excess(self, call: Call, excess: Decimal, reason: str) -> None:
        """Notes how much of the call a rerun shows to be too high. That stays owed until it is lowered."""
        if excess != call.excess:
            event = audit.event(self.by, "call.excess_found", call, reason, {"excess": call.excess}, {"excess": excess})
            self._events.append(event)
            call.excess = excess
        self._calls[call.pk] = call

    def ask_in_form(self, call: Call, in_cash: Decimal, in_treasuries: Decimal) -> None:
        """Sets how much of the call must be met in cash, and how much in cash or Treasuries."""
        if (in_cash, in_treasuries) == (call.in_cash, call.in_treasuries):
            return
        is_stricter = in_cash > call.in_cash or in_treasuries > call.in_treasuries
        before = {"in_cash": call.in_cash, "in_treasuries": call.in_treasuries}
        call.in_cash = in_cash
        call.in_treasuries = in_treasuries
        if not call.pk:  # it is still to be stored
            return
        after = {"in_cash": in_cash, "in_treasuries": in_treasuries}
        self._events.append(audit.event(self.by, "call.form_changed", call, before=before, after=after))
        is_in_a_letter = any(call in calls for calls in self._news.values())
        self._calls[call.pk] = call
        if is_stricter and call.notified_at and not is_in_a_letter:
            self._news["More of this call must now be met in cash or Treasuries."].append(call)

    def _after_reduction(self, call: Call, amount: Decimal, if_unpaid: str) -> None:
        call.excess = max(call.excess - amount, NOTHING)
        call.overcalled = max(call.overcalled - amount, NOTHING)
        self._close_if_met(call, if_unpaid, is_news=True)

    def _close_if_met(self, call: Call, if_unpaid: str, is_news: bool = False) -> None:
        """Closes a call with nothing left to pay. `is_news` tells its member, if it has the call, that it is less."""
        is_met = call.paid == call.amount
        if is_news and call.notified_at and (is_met or call.is_open):
            self._news[_news_of_less(call)].append(call)
        if not is_met:
            return
        call.status = Status.PAID if call.paid else if_unpaid
        call.closed_at = call.closed_at or now()
        if call.paid and not call.notified_at:  # a member sees every call that took its money. It has no deadline
            call.notified_at = now()
            self._news[letters.PAID_BEFORE_SENDING].append(call)

    def _note(self, call: Call, action: str, reason: str, before: dict[str, object]) -> None:
        call.excess = min(call.overcalled if call.is_intraday else call.excess, call.owed)
        self._calls[call.pk] = call
        self._events.append(audit.event(self.by, action, call, reason, before, _state(call)))

    def save(self) -> None:
        """Stores the changes, lapses the requests that they overtake, and queues the letters."""
        if not self._calls:
            return
        bulk.update_records(list(self._calls.values()), _CHANGING)
        bulk.insert(self._journal)
        audit.append(self._events)
        self._lapse_requests()
        lapse_joint_requests(self.by)
        for news, calls in self._news.items():
            letters.tell(calls, news)

    def _lapse_requests(self) -> None:
        for request in pending_requests().filter(kind__in=[RELIEF, EXTENSION]):
            call = self._calls.get(request.payload["call"])
            if call and not call.owed:
                approvals.lapse(self.by, request, f"{call} is {call.get_status_display().lower()}.")
            elif call and Decimal(request.payload.get("amount", 0)) > call.owed:
                approvals.lapse(self.by, request, "Less is now owed.")


def _news_of_less(call: Call) -> str:
    if call.owed:
        return "This call has been reduced. Its deadline stands."
    return "The rest of this call has been withdrawn." if call.paid else "This call has been withdrawn."


def _state(call: Call) -> dict[str, object]:
    return {"status": call.status, "owed": call.owed}
