"""What an account holds, has paid and owes: one pure function of its dated facts. docs/cash.md gives the rules."""

import datetime as dt
from copy import deepcopy
from dataclasses import dataclass, replace

from charges.calls.ledger.facts import (
    BalanceStruck,
    Cycle,
    Fact,
    IntradayCall,
    Memory,
    PaymentMade,
    Receipt,
    ReturnApproved,
    Revalued,
    Unshown,
    in_order,
)
from charges.calls.ledger.steps import Step
from charges.engine.deposits.worth import Minimums, Worth

_FEE_SHARE = 0.01  # a fall of no more than this share of a payment hides no withdrawal of it
_NO_MINIMUMS = Minimums()
_MATCHING_WINDOW = dt.timedelta(days=10)  # for so long, a late report or a late posting is known for the same money


@dataclass(frozen=True)
class Entry:
    """One fact, and where it left the account."""

    at: dt.datetime | None
    words: str
    required: int
    held: int


def work_out(facts: list[Fact], start: Memory | None = None, remember_at: dt.datetime | None = None) -> "Cash":
    """Takes an account's facts in order, and returns its cash.

    `start` stands for the facts up to its time, but for the cycle and calls then in force, which are given too.
    """
    cash = Cash(deepcopy(start) if start else Memory())
    ordered = in_order(facts)
    cash.calls = {fact.key: fact for fact in ordered if isinstance(fact, IntradayCall)}
    new = cash.bring_forward(ordered)
    cash.steps.append(_step(cash, None))
    for fact in new:
        if remember_at and fact.at > remember_at:
            cash.remember(remember_at)
        cash.take(fact)
        cash.steps.append(_step(cash, fact))
    if remember_at:
        cash.remember(remember_at)
    return cash


def _step(cash: "Cash", fact: Fact | None) -> Step:
    requirement = cash.cycle.requirement if cash.cycle else 0
    return Step(fact, requirement, cash.short_in_value, cash.minimums, cash.worth, cash.memory.balance is not None)


class Cash:
    """Where one account stands, in whole cents, as its facts are taken in turn."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        self.calls: dict[str, IntradayCall] = {}
        self.cycle: Cycle | None = None
        self.balance: BalanceStruck | None = None
        self._valued: BalanceStruck | Revalued | None = None  # the latest word on what that balance is worth
        self.entries: list[Entry] = []
        self.steps: list[Step] = []
        self.remembered: Memory | None = None
        self.paid_by: dict[str, Receipt] = {}  # the latest money to reach each call or cycle
        self._finished: dict[str, int] = {}  # calls that were paid and that a cycle has since followed
        self._never_shown: list[Unshown] = []
        # Running sums, since a sponsor's account can have hundreds of calls.
        self._charged_since = 0
        self.coming_on_calls = 0  # what is rightly owed on intraday calls

    # Where the account stands

    @property
    def held(self) -> int:
        """The latest balance, plus payments not in doubt and less returns that no balance has shown."""
        coming = sum(payment.amount for payment in self.memory.payments if not payment.is_doubted)
        going = _total(self.memory.returns)
        return (self.memory.balance or 0) + coming - going

    @property
    def _calls_since_the_cycle(self) -> list[IntradayCall]:
        calls = [self.calls[key] for key in self.memory.paid]
        return [call for call in calls if not self.cycle or call.as_of > self.cycle.as_of]

    @property
    def required(self) -> int:
        """Required now: the last cycle's requirement, plus intraday charges since."""
        requirement = self.cycle.requirement if self.cycle else 0
        return requirement + self._charged_since

    @property
    def short(self) -> int:
        """What the cycle's calls must bring in, by whichever test asks most. Negative is more than enough."""
        return self.short_with(0)

    def short_with(self, more_required: int) -> int:
        """What `short` would be if the cycle had required this much more."""
        in_value = self.short_in_value + more_required
        if not self.cycle or self.minimums == _NO_MINIMUMS:
            return in_value
        lacking = self.minimums.needed(self.cycle.requirement + more_required) - self.worth
        return max(in_value, lacking.cash, lacking.cash_and_treasuries)

    @property
    def short_in_value(self) -> int:
        """Required now, less what is held and what is owed on intraday calls. Form plays no part."""
        return self.required - self.held - self.coming_on_calls

    @property
    def minimums(self) -> Minimums:
        return self._valued.minimums if self._valued else _NO_MINIMUMS

    @property
    def worth(self) -> Worth:
        """What is held, by form. Recorded payments and returns of excess are cash."""
        return self._balance_worth + Worth.of_cash(self.held - (self.memory.balance or 0))

    @property
    def _balance_worth(self) -> Worth:
        balance = self.memory.balance or 0
        if self._valued and self._valued.worth.total == balance:
            return self._valued.worth
        return Worth.of_cash(balance)

    @property
    def lacking(self) -> Worth:
        """What each form lacks of the cycle's minimums. Intraday calls may be paid in any form, so they add none."""
        if not self.cycle or self.minimums == _NO_MINIMUMS:
            return Worth.of_cash(0)
        return (self.minimums.needed(self.cycle.requirement) - self.worth).above_zero

    @property
    def paid(self) -> dict[str, int]:
        """What has been paid on each intraday call, by its key."""
        return self._finished | self.memory.paid

    def show_by(self, payment: int) -> dt.datetime | None:
        """When a balance should have shown this recorded payment, or None if one has."""
        unshown = (each for each in (*self.memory.payments, *self._never_shown) if each.id == payment)
        return next((each.show_by for each in unshown), None)

    def _owed_on(self, key: str) -> int:
        return self.calls[key].amount - self.memory.paid[key]

    @property
    def _open_calls(self) -> list[IntradayCall]:
        return [call for key, call in self.calls.items() if key in self.memory.paid and self._owed_on(key) > 0]

    def _coming_on(self, key: str) -> int:
        return max(self.calls[key].charged - self.memory.paid[key], 0)

    def _recompute_sums(self) -> None:
        self._charged_since = sum(call.charged for call in self._calls_since_the_cycle)
        self.coming_on_calls = sum(map(self._coming_on, self.memory.paid))

    def _add_to_paid(self, key: str, amount: int) -> None:
        if key in self.memory.paid:
            self.coming_on_calls -= self._coming_on(key)
            self.memory.paid[key] += amount
            self.coming_on_calls += self._coming_on(key)

    # Taking the facts in turn

    def bring_forward(self, ordered: list[Fact]) -> list[Fact]:
        """Picks up where the memory ends, and returns the facts that it does not already stand for."""
        at = self.memory.at
        if not at:
            return ordered
        self.memory.paid = {key: paid for key, paid in self.memory.paid.items() if key in self.calls}
        new: list[Fact] = []
        for fact in ordered:
            if isinstance(fact, Cycle) and fact.at <= at:
                self.cycle = fact
            elif isinstance(fact, BalanceStruck) and fact.at <= at:
                self.balance = fact
                self._valued = fact
            elif isinstance(fact, Revalued) and fact.at <= at:
                self._valued = fact
            elif not (isinstance(fact, IntradayCall) and fact.key in self.memory.paid):
                new.append(fact)
        self._recompute_sums()
        self.entries.append(Entry(at, "Brought forward", self.required, self.held))
        if self._valued and self._valued.worth.total != self.memory.balance:  # it has been corrected since
            new.insert(0, self._valued)
        return new

    def remember(self, at: dt.datetime) -> None:
        """Keeps a copy of the memory as it stands, the first time only, for a later ledger to start from."""
        if not self.remembered:
            self.remembered = replace(deepcopy(self.memory), at=at)

    def take(self, fact: Fact) -> None:
        """Applies one fact, and adds its entry."""
        self._forget_before(fact.at - _MATCHING_WINDOW)
        words = fact.label
        lacked = self.lacking
        if isinstance(fact, BalanceStruck):
            words += self._take_balance(fact)
        elif isinstance(fact, Revalued):
            self._valued = fact
            self.memory.balance = fact.worth.total
        elif isinstance(fact, PaymentMade):
            words += self._take_payment(fact)
        elif isinstance(fact, ReturnApproved):
            self.memory.returns.append(Unshown(fact.id, fact.amount, fact.label))
        elif isinstance(fact, IntradayCall):
            self._take_call(fact)
        else:
            self._take_cycle(fact)
        if isinstance(fact, BalanceStruck | PaymentMade):
            self._note_change_of_form(fact, lacked)
        self._update_memory()
        self.entries.append(Entry(fact.at, words, self.required, self.held))

    def _note_change_of_form(self, fact: BalanceStruck | PaymentMade, lacked: Worth) -> None:
        """Notes that cash in place of a bond has paid a call for cash, or that the reverse has taken that back."""
        if not self.cycle:
            return
        gained = lacked - self.lacking
        changes = (gained.cash, gained.cash_and_treasuries)
        if min(changes) < 0:
            self.memory.taken_back.append(self.cycle.key)
        if max(changes) > 0:
            payment = fact.id if isinstance(fact, PaymentMade) else None
            self.paid_by[self.cycle.key] = Receipt(fact.at, max(changes), fact.label, payment)

    def _update_memory(self) -> None:
        memory = self.memory
        short = self.short_in_value
        memory.least_short = short if memory.least_short is None else min(memory.least_short, short)
        if not memory.dip and not memory.taken_back:
            return
        still_owed = [call.key for call in self._open_calls]
        if not still_owed:
            memory.dip = 0
        if self.cycle and self.short > 0:
            still_owed.append(self.cycle.key)
        memory.taken_back = [key for key in memory.taken_back if key in still_owed]

    def _forget_before(self, limit: dt.datetime) -> None:
        memory = self.memory
        memory.receipts = [each for each in memory.receipts if each.since_the_cycle or each.at >= limit]
        for payment in list(memory.payments):
            if payment.is_doubted and payment.show_by and payment.show_by < limit:
                memory.payments.remove(payment)
                self._never_shown.append(payment)

    def _take_call(self, call: IntradayCall) -> None:
        self.memory.paid[call.key] = 0
        self.coming_on_calls += self._coming_on(call.key)
        if not self.cycle or call.as_of > self.cycle.as_of:
            self._charged_since += call.charged

    def _take_cycle(self, cycle: Cycle) -> None:
        self.cycle = cycle
        self.memory.least_short = None
        for receipt in self.memory.receipts:
            receipt.since_the_cycle = False
        for key in list(self.memory.paid):
            if self.calls[key].as_of < cycle.as_of and self._owed_on(key) <= 0:
                self._finished[key] = self.memory.paid.pop(key)
        self._recompute_sums()

    def _take_payment(self, payment: PaymentMade) -> str:
        """Counts the part of a payment that no balance has shown. Returns words to add to its entry."""
        new = payment.amount - self._claim_rises(payment)
        if not new:
            return ", which the balance already shows"
        self.memory.payments.append(Unshown(payment.id, new, payment.label, payment.show_by))
        receipt = Receipt(payment.at, new, payment.label, payment.id)
        self.memory.receipts.append(receipt)
        self._pay_out(receipt, new, first=payment.pays)
        return "" if new == payment.amount else ", part of which the balance already shows"

    def _claim_rises(self, payment: PaymentMade) -> int:
        """How much of the payment a balance has shown: as paying the same call, or since the previous close."""
        left = payment.amount
        for receipt in self.memory.receipts:  # the rises that paid the call that it names
            part = min(left, receipt.unclaimed, receipt.paid.get(payment.pays, 0))
            receipt.unclaimed -= part
            left -= part
        since_the_close = [receipt for receipt in self.memory.receipts if receipt.at > payment.previous_close]
        for receipt in since_the_close:
            part = min(left, receipt.unclaimed)
            receipt.unclaimed -= part
            left -= part
            if payment.pays in self.memory.paid:  # money that came ahead of the call, and has paid nothing else
                spare = min(part, receipt.unspent, -self.short_in_value)
                self._pay(receipt, payment.pays, min(spare, self._owed_on(payment.pays)))
        return payment.amount - left

    def _take_balance(self, balance: BalanceStruck) -> str:
        """Matches a balance's movement to returns, payments and calls. Returns words to add to its entry."""
        memory = self.memory
        is_first = memory.balance is None
        if balance.redemption:
            self._take_redemption(balance, balance.redemption)
        short_before = self.short_in_value
        unshown_before = _total(memory.payments)
        moved = balance.amount - (memory.balance or 0)
        cash_moved = balance.worth.cash - self._balance_worth.cash
        if self.minimums == _NO_MINIMUMS:  # only the last balance's total is known, so a change of form is no movement
            cash_moved = moved
        self.balance = balance
        self._valued = balance
        memory.balance = balance.amount

        # Approved returns and recorded payments are counted already. Both are cash, never bonds.
        returned = self._show_returns(balance, moved, cash_moved)
        cash_in = max(cash_moved + returned, 0)
        new_cash = self._show_payments(balance, cash_in) if cash_in else 0
        recorded = cash_in - new_cash
        unexplained = moved + returned - recorded
        rise = max(unexplained, 0)
        fall = max(-unexplained, 0)

        if rise:
            self._take_rise(balance, rise, min(rise, new_cash), is_first)
        has_doubted = self._doubt_payments(balance, fall)
        if fall:
            self._take_fall(fall)
        in_place_of_bonds = new_cash - rise
        if in_place_of_bonds > 0:  # no new money, but it may yet be recorded as a payment
            memory.receipts.append(Receipt(balance.at, 0, balance.label, unclaimed=in_place_of_bonds))
        if fall or has_doubted:
            self._take_back(self.short_in_value - max(short_before, 0))

        if has_doubted:
            return ", which does not show a recorded payment"
        shown = unshown_before - _total(memory.payments)
        if shown > 0:
            return f", which is ${balance.amount / 100:,.2f} and shows ${shown / 100:,.2f} of recorded payments"
        return ""

    def _take_redemption(self, balance: BalanceStruck, gain: Worth) -> None:
        """Counts matured bonds as cash in the last balance. The member sent nothing, so it pays no intraday call."""
        self._valued = Revalued(balance.at, self._balance_worth + gain, balance.label, self.minimums)
        self.memory.balance = self._valued.worth.total
        if self.cycle:
            self.paid_by[self.cycle.key] = Receipt(balance.at, gain.total, balance.label)

    def _show_returns(self, balance: BalanceStruck, moved: int, cash_moved: int) -> int:
        """Ticks off the approved returns that this balance shows going out, and returns their amount."""
        going = _total(self.memory.returns)
        expected = _total(self.memory.payments) - going
        if expected in (cash_moved, cash_moved - balance.cash_for_bonds):  # all that was awaited, netted
            shown = going
        else:  # no more than both the cash and the whole balance have fallen by
            fall = min(-cash_moved, -moved)
            shown = min(max(fall, 0), going)
        self.memory.returns = _deduct(self.memory.returns, shown)
        return shown

    def _take_rise(self, balance: BalanceStruck, new: int, in_cash: int, is_first: bool) -> None:
        """Spends new money in a balance: first to make good a dip, and then on calls."""
        receipt = Receipt(balance.at, new, balance.label)
        self.memory.receipts.append(receipt)
        # A fall and a recovery pay no intraday call.
        made_good = min(new, self.memory.dip)
        self.memory.dip -= made_good
        if self.cycle:
            self._pay(receipt, self.cycle.key, min(made_good, self.short_in_value + new))
        payable = [call for call in self._open_calls if call.at < balance.at]
        # An account's first balance says what it has, not what it has just paid, unless the member had been asked.
        if is_first:
            payable = [call for call in payable if call.sent_at and call.sent_at < balance.at]
        self._pay_out(receipt, new - made_good, calls=payable)
        receipt.unclaimed = min(in_cash, new - receipt.unspent if is_first else new)

    def _show_payments(self, balance: BalanceStruck, rise: int) -> int:
        """Ticks off the recorded payments that a rise shows, and returns the rest of the rise."""
        payments = self.memory.payments
        # A payment of the very amount goes first, and one that is in doubt goes last.
        for payment in sorted(payments, key=lambda each: (each.amount != rise, each.is_doubted)):
            if not payment.is_doubted:
                shown = min(rise, payment.amount)
            elif _is_posted_late(payment, balance, rise):
                shown = payment.amount
            else:
                continue
            rise -= shown
            payment.amount -= shown
            if payment.is_doubted:
                self._restore(payment, shown, others=rise)
        self.memory.payments = [payment for payment in payments if payment.amount]
        return rise

    def _restore(self, payment: Unshown, shown: int, others: int) -> None:
        """Lets a payment that had stopped counting pay again whatever was taken back from it."""
        for receipt in self.memory.receipts:
            if receipt.payment == payment.id:
                self._pay_out(receipt, min(shown, receipt.unspent), behind=others)

    def _doubt_payments(self, balance: BalanceStruck, fall: int) -> bool:
        """Stops counting payments that a fall may hide or that are a day late, and says whether there were any."""
        doubted = False
        for payment in self.memory.payments:
            is_late = bool(payment.show_by and balance.at >= payment.show_by)
            may_be_hidden = fall > payment.amount * _FEE_SHARE
            if not payment.is_doubted and (may_be_hidden or is_late):
                payment.is_doubted = True
                doubted = True
        return doubted

    def _take_fall(self, fall: int) -> None:
        """Undoes the receipt of this very amount, if there is one. Otherwise notes the dip."""
        memory = self.memory
        recent = [receipt for receipt in reversed(memory.receipts) if receipt.since_the_cycle]
        # The very sum that came in has gone out again, as when a wire is returned.
        returned = next((receipt for receipt in recent if receipt.amount == fall and receipt.paid), None)
        if returned:
            for key in list(returned.paid):
                self._unpay(returned, key, self._rightly_paid(returned, key))
            returned.unclaimed = 0
            return
        if self._open_calls:
            memory.dip += fall
        for receipt in reversed(memory.receipts):
            gone = min(fall, receipt.unclaimed)
            receipt.unclaimed -= gone
            fall -= gone

    def _take_back(self, newly_short: int) -> None:
        """Undoes the latest payments since the cycle, as far as the account is left short."""
        for receipt in reversed(self.memory.receipts):
            if not receipt.since_the_cycle:
                continue
            for key in reversed(list(receipt.paid)):
                part = min(newly_short, self._rightly_paid(receipt, key))
                if part > 0:
                    self._unpay(receipt, key, part)
                    self.memory.dip = max(self.memory.dip - part, 0)
                    newly_short -= part

    def _pay_out(
        self, receipt: Receipt, amount: int, first: str = "", calls: list[IntradayCall] | None = None, behind: int = 0
    ) -> None:
        """Spends a receipt on the cycle and the open calls, or only these `calls`, oldest first.

        `amount`, and `behind` it, are already counted as held.
        """
        if calls is None:
            calls = self._open_calls
        debts = [(call.as_of, call.key, self._owed_on(call.key)) for call in calls]
        if self.cycle:
            debts.append((self.cycle.as_of, self.cycle.key, self.short_in_value + amount + behind))
        for _, key, owed in sorted(debts, key=lambda debt: (debt[1] != first, debt[0])):
            part = max(min(amount, owed), 0)
            self._pay(receipt, key, part)
            amount -= part

    def _pay(self, receipt: Receipt, key: str, amount: int) -> None:
        if amount <= 0:
            return
        receipt.paid[key] = receipt.paid.get(key, 0) + amount
        self.paid_by[key] = receipt
        self._add_to_paid(key, amount)

    def _rightly_paid(self, receipt: Receipt, key: str) -> int:
        """What a receipt paid on a call, less any paid on a wrong figure, which is the member's to take back."""
        if key not in self.memory.paid:
            return receipt.paid[key]
        too_high = self.calls[key].amount - self.calls[key].charged
        overpaid = max(too_high - self._owed_on(key), 0)
        return min(receipt.paid[key], self.memory.paid[key] - overpaid)

    def _unpay(self, receipt: Receipt, key: str, amount: int) -> None:
        if amount <= 0:
            return
        receipt.paid[key] -= amount
        if not receipt.paid[key]:
            del receipt.paid[key]
        self._add_to_paid(key, -amount)
        self.memory.taken_back.append(key)


def _is_posted_late(payment: Unshown, balance: BalanceStruck, rise: int) -> bool:
    """Whether a rise shows a doubted payment. A wire is posted whole; once overdue, only its very amount counts."""
    is_overdue = bool(payment.show_by and balance.at > payment.show_by)
    return rise == payment.amount or (rise > payment.amount and not is_overdue)


def _total(items: list[Unshown]) -> int:
    return sum(each.amount for each in items)


def _deduct(items: list[Unshown], shown: int) -> list[Unshown]:
    """What remains of these items once `shown` is taken off them, oldest first."""
    for each in items:
        part = min(shown, each.amount)
        each.amount -= part
        shown -= part
    return [each for each in items if each.amount]
