"""What an account holds, has paid and owes: one pure function of its dated facts. docs/cash.md gives the rules.

This module says what each kind of fact does. The books that it keeps are in `money/`.
"""

import datetime as dt
from copy import deepcopy
from dataclasses import dataclass, replace

from charges.calls.ledger.facts import (
    FEE_SHARE,
    BalanceStruck,
    Cycle,
    Fact,
    IntradayCall,
    PaymentMade,
    PaymentReversed,
    Recalled,
    Revalued,
    in_order,
)
from charges.calls.ledger.money.falls import Fall, Falls
from charges.calls.ledger.money.memory import Memory, Receipt, Unshown
from charges.calls.ledger.money.position import Position
from charges.calls.ledger.money.receipts import Part, claim_from
from charges.calls.ledger.steps import Step

POSTING_TIME = dt.timedelta(hours=1)  # how far apart a wire's report and its posting may be


@dataclass(frozen=True)
class Entry:
    """One fact, and where it left the account."""

    at: dt.datetime | None
    words: str
    required: int
    held: int


def work_out(facts: list[Fact], start: Memory | None = None, remember_at: dt.datetime | None = None) -> "Cash":
    """Takes an account's facts in order, and returns its cash.

    `start` stands for the facts up to its time, but for the balance, cycle and calls then in force, which are given
    too. It must be later than any reversal that concerns it.
    """
    memory = deepcopy(start) if start else Memory()
    ordered = in_order(facts)
    cash = Cash(memory, ordered)
    for fact in cash.bring_forward(ordered):
        if remember_at and fact.at > remember_at:
            cash.remember(remember_at)
        cash.take(fact)
    if remember_at:
        cash.remember(remember_at)
    cash.unshown.tidy()
    return cash


class Cash(Position):
    """An account's position, which moves as its facts are taken in turn."""

    def __init__(self, memory: Memory, facts: list[Fact]) -> None:
        super().__init__(memory, facts)
        self._falls = Falls()
        self._parts: dict[int, list[Part]] = {}  # where each payment's money is, in case it is reversed
        self._gone: set[int] = set()  # the staff may reverse a payment that the bank has recalled
        self._reversed_at: dict[str, dt.datetime] = {}  # when each call or cycle last lost money to a reversal
        self.entries: list[Entry] = []
        self.steps: list[Step] = []
        self.remembered: Memory | None = None

    # Taking the facts in turn

    def bring_forward(self, ordered: list[Fact]) -> list[Fact]:
        """Picks up where the memory ends, and returns the facts that it does not already stand for."""
        at = self.memory.at
        new: list[Fact] = []
        for fact in ordered:
            is_past = at and fact.at <= at
            if is_past and isinstance(fact, BalanceStruck):
                self._latest.struck = self._latest.valued = fact
            elif is_past and isinstance(fact, Revalued):
                self._latest.valued = fact
            elif is_past and isinstance(fact, Cycle):
                continue
            elif not (isinstance(fact, IntradayCall) and fact.key in self.paid):
                new.append(fact)
        if at:
            self.entries.append(Entry(at, "Brought forward", self.required, self.held))
        self._add_step(None)
        valued = self._latest.valued
        if valued and valued.worth.total != self.memory.balance:  # it has been corrected since
            new.insert(0, valued)
        return new

    def remember(self, at: dt.datetime) -> None:
        """Keeps a copy of the memory as it stands, the first time only, for a later ledger to start from."""
        if not self.remembered:
            self.unshown.tidy()
            self.remembered = replace(deepcopy(self.memory), at=at)

    def take(self, fact: Fact) -> None:
        """Applies one fact, and adds its entry."""
        words = fact.label
        match fact:
            case BalanceStruck():
                words += self._take_balance(fact)
            case Revalued():
                self._latest.revalue(fact)
            case PaymentMade():
                words += self._take_payment(fact)
            case Recalled() if fact.is_only_possible and not self._equals_a_sum_that_paid(fact):
                return
            case Recalled():
                words += self._take_recall(fact)
            case PaymentReversed():
                words += self._take_reversal(fact)
            case IntradayCall():
                self._debts.take_call(fact)
            case Cycle():
                self.unshown.tidy(fact.at)
                self._debts.take_cycle(fact, in_doubt=self._receipts.take_cycle(fact.at))
        self._forget_what_is_made_good()
        self.entries.append(Entry(fact.at, words, self.required, self.held))
        self._add_step(fact)

    def _add_step(self, fact: Fact | None) -> None:
        requirement = self.cycle.requirement if self.cycle else 0
        has_a_balance = self.memory.balance is not None
        valued = self._latest.valued
        self.steps.append(
            Step(fact, requirement, self.short_in_value, self.minimums, self.worth, has_a_balance, valued)
        )

    def _forget_what_is_made_good(self) -> None:
        memory = self.memory
        if memory.dip and not self._debts.has_an_open_call:
            memory.dip = 0
        if self.cycle and self.cycle.key in memory.taken_back and self.short <= 0:
            memory.taken_back.remove(self.cycle.key)

    # A payment

    def _take_payment(self, payment: PaymentMade) -> str:
        """Counts the part of a payment that no balance has shown. Returns words to add to its entry."""
        parts = self._parts[payment.id] = self._receipts.claim(payment)
        for part in parts:  # money that came ahead of the call, and has paid nothing else
            spare = min(part.amount, part.receipt.spare, -self.short_in_value)
            self._receipts.pay(part.receipt, payment.pays, min(spare, self._debts.owed_on(payment.pays)))
        new = payment.amount - sum(part.amount for part in parts)
        if not new:
            return ", which the balance already shows"

        short = self.short_in_value
        unshown = Unshown.of(payment, new)
        if self.balance and not self.balance.is_doubted and self.balance.at >= payment.counts_until:
            self.unshown.add(replace(unshown, has_stopped_counting=True, has_lapsed=True))
            return ", which the close's balance does not show"
        self.unshown.add(unshown)
        receipt = self._receipts.add(Receipt(payment.at, new, payment.label, payment.id, spare=new))
        self._receipts.spend(receipt, new, short, payment.pays)
        parts.append(Part(receipt, new, payment.pays))
        return "" if new == payment.amount else ", part of which the balance already shows"

    def _take_reversal(self, reversal: PaymentReversed) -> str:
        """Takes a payment's money out of what is held, and out of the calls it paid. Returns words for its entry."""
        if reversal.id in self._gone:
            return ", which had already been taken off"
        self._gone.add(reversal.id)
        shown = reversal.amount - self.unshown.drop(reversal.id)
        fall = None
        if shown:
            fall = self._falls.explain(shown, self.unshown.shown_at.get(reversal.id, reversal.made_at))
        if fall:  # it is this payment that went, and not whichever was taken for it
            self.memory.dip = max(self.memory.dip - fall.amount, 0)
            for part in fall.taken_back:
                self._receipts.pay_again(part)
        elif shown:
            self._latest.take_off(shown, reversal.label)

        reopened = []
        for part in self._parts.pop(reversal.id, None) or self._parts_in_the_opening(reversal):
            reopened += self._receipts.reverse(part)
        if not reversal.was_a_mistake:
            self._reversed_at.update({part.key: reversal.at for part in reopened})
        self._receipts.stand_in(reopened, surplus=-self.short_in_value)
        return ", which the balance already shows" if fall else ""

    def is_reversed(self, key: str) -> bool:
        """Whether a reversal took money from this call or cycle, and none has reached it since."""
        if key not in self._reversed_at:
            return False
        latest = self.paid_by.get(key)
        return not latest or latest.at <= self._reversed_at[key]

    def _parts_in_the_opening(self, reversal: PaymentReversed) -> list[Part]:
        """Release 0.1.0 kept no receipts. A payment that it recorded paid the call that it names."""
        paid = min(reversal.amount, self.paid.get(reversal.pays, 0))
        if not paid or reversal.id in self._receipts.of_payment:
            return []
        receipt = Receipt(reversal.made_at, paid, reversal.label, paid={reversal.pays: paid}, since_the_cycle=False)
        return [Part(receipt, paid, reversal.pays)]

    # A recall whose credit is not on record

    def _take_recall(self, recall: Recalled) -> str:
        """Takes back a recorded payment, or rises that none explains. The rest came and went between two balances."""
        rises = self._receipts.rises_before(recall)
        exact = [rise for rise in rises if rise.unclaimed == recall.amount]
        # In doubt it is the rise, since the staff may yet reverse the record for another recall.
        if recall.of_record and (recall.quotes_its_record or not exact):
            return self._take_reversal(recall.of_record)
        if self._falls.explain(recall.amount, recall.made_at):
            return ", which the balance already shows"
        parts = self._parts[recall.id] = claim_from(exact or rises, recall.amount, recall.pays)
        counted = recall.amount if recall.is_assigned else sum(part.amount for part in parts)
        if not counted:
            return ", of money that no balance had shown"
        return self._take_reversal(replace(recall, amount=counted))

    def _equals_a_sum_that_paid(self, recall: Recalled) -> bool:
        receipts = [rise for rise in self._receipts.rises_before(recall) if rise.unclaimed == recall.amount]
        if recall.of_record:
            receipts += [part.receipt for part in self._parts.get(recall.of_record.id, ())]
        return any(receipt.paid for receipt in receipts)

    # A balance

    def _take_balance(self, balance: BalanceStruck) -> str:
        """Explains a balance's movement by payments, and takes the rest as money in or out. Returns words to add."""
        is_first = self.memory.balance is None
        lacked = self.lacking
        fee = self._latest.gone * FEE_SHARE  # what the bank may charge for the reversals that this balance shows
        if balance.redemption:
            self._latest.redeem(balance, balance.redemption)
        short_before = self.short_in_value
        counted_before = self.unshown.counted
        moved, cash_moved = self._latest.strike(balance)
        if self.cycle and (self.lacking - lacked).largest > 0:  # a bond in place of cash takes back a payment in cash
            self.memory.taken_back.add(self.cycle.key)
        if balance.is_doubted:
            if moved < 0:
                self._take_fall(balance, -moved, short_before, fee)
            return ""

        # Payments are cash, never bonds. Those that still counted are held already, and have paid their calls.
        cash_in = max(cash_moved, 0)
        counted, posted_late = self.unshown.show(cash_in, balance.at)
        late = sum(amount for _, amount in posted_late)
        new = moved - counted - late
        self._take_late_postings(balance, posted_late, behind=late + max(new, 0))
        self._take_rise(balance, max(new, 0), cash_in - counted - late, is_first)

        if new < 0:
            self.unshown.stop_counting_those_within(-new)
            self._take_fall(balance, -new, short_before, fee)
        self._take_lapses(balance)
        if self.unshown.counted < counted_before - counted:
            return ", which does not show a recorded payment"
        if shown := counted + late:
            return f", which is ${balance.amount / 100:,.2f} and shows ${shown / 100:,.2f} of recorded payments"
        return ""

    def _take_late_postings(self, balance: BalanceStruck, posted: list[tuple[Unshown, int]], behind: int) -> None:
        """Lets payments that had stopped counting pay afresh. `behind` is the balance's money that is yet to pay."""
        for payment, amount in posted:
            self._cut_to_what_was_shown(payment)
            receipt = Receipt(balance.at, amount, payment.label, spare=amount)
            # It may yet prove to be another wire of the same amount, whose report is on its way.
            receipt.unclaimed = amount
            receipt.claim_by = balance.at + POSTING_TIME
            self._receipts.spend(self._receipts.add(receipt), amount, self.short_in_value + behind, payment.pays)
            self._parts.setdefault(payment.id, []).append(Part(receipt, amount, payment.pays))
            behind -= amount

    def _take_rise(self, balance: BalanceStruck, rise: int, new_cash: int, is_first: bool) -> None:
        """Spends new money: first to make good a dip, and then on calls. Its cash may yet be recorded as a payment."""
        if not rise and not new_cash:
            return
        receipt = self._receipts.add(Receipt(balance.at, rise, balance.label, spare=rise, unclaimed=new_cash))
        short = self.short_in_value + rise
        recovered = min(rise, self.memory.dip)  # a fall and a recovery pay no intraday call
        self.memory.dip -= recovered
        if self.cycle:
            self._receipts.pay(receipt, self.cycle.key, min(recovered, short))
        # An account's first balance says what it has, not what it has just paid, unless the member had been asked.
        calls = self._debts.sent_before(balance.at) if is_first else None
        self._receipts.spend(receipt, rise - recovered, short - recovered, calls=calls)
        if is_first:
            receipt.unclaimed = min(new_cash, rise - receipt.spare)

    def _take_lapses(self, balance: BalanceStruck) -> None:
        """Reopens the calls paid by payments that the close has not shown. The bank's own credits did pay theirs."""
        reopened = []
        for payment in self.unshown.lapse(balance.at):
            if not payment.is_from_the_bank:
                reopened += self._cut_to_what_was_shown(payment)
        self.memory.taken_back.update(part.key for part in reopened)
        self._receipts.stand_in(reopened, surplus=-self.short_in_value)

    def _cut_to_what_was_shown(self, payment: Unshown) -> list[Part]:
        receipt = self._receipts.of_payment.get(payment.id)
        return self._receipts.cut_to(receipt, payment.shown) if receipt else []

    def _take_fall(self, balance: BalanceStruck, fall: int, short_before: int, fee: float) -> None:
        """Undoes the receipt of this very amount, and then the latest others as far as the account is left short."""
        undone = []
        if returned := self._receipts.spent_of(fall):
            undone = self._receipts.take_back_whole(returned)
        else:
            self._receipts.unclaim(fall, balance.at)
            if fall > fee and self._debts.has_an_open_call:
                self.memory.dip += fall
        to_cover = self._receipts.take_back(self.short_in_value - max(short_before, 0))
        self.memory.dip = max(self.memory.dip - sum(part.amount for part in to_cover), 0)
        self._falls.add(Fall(balance.at, fall, undone + to_cover))
