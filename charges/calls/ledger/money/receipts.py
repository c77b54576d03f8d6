"""Which money has paid which call. Each dollar pays one, and a call is owed again when its dollars go."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, count, takewhile

from charges.calls.ledger.facts import IntradayCall, PaymentMade, Recalled
from charges.calls.ledger.money.debts import Debts
from charges.calls.ledger.money.memory import MATCHING_WINDOW, Memory, Receipt
from charges.calls.ledger.money.queue import Queue


@dataclass(frozen=True)
class Part:
    """Some of a receipt's money, and the call or cycle that it was for, if any."""

    receipt: Receipt
    amount: int
    key: str = ""


def _newest_first() -> Queue[Receipt]:
    return Queue(lambda receipt: -receipt.number)


def _is_unclaimed(rise: Receipt, at: dt.datetime) -> bool:
    return rise.unclaimed > 0 and (not rise.claim_by or at <= rise.claim_by)


def claim_from(rises: Iterable[Receipt], left: int, key: str) -> list[Part]:
    """Marks up to this much of these rises as explained, in the order given."""
    parts = []
    for rise in rises:
        amount = min(left, rise.unclaimed)
        rise.unclaimed -= amount
        parts.append(Part(rise, amount, key))
        left -= amount
        if not left:
            break
    return parts


class Receipts:
    def __init__(self, memory: Memory, debts: Debts) -> None:
        self._memory = memory
        self._debts = debts
        self._numbers = count()
        self.paid_by: dict[str, Receipt] = {}  # the latest money to reach each call or cycle
        self.of_payment: dict[int, Receipt] = {}
        self._unclaimed = _newest_first()
        self._spare_payments = _newest_first()
        self._spent = _newest_first()
        self._spent_on = defaultdict[str, Queue[Receipt]](_newest_first)
        self._spent_by_amount = defaultdict[int, Queue[Receipt]](_newest_first)
        remembered = memory.receipts
        memory.receipts = []
        for receipt in remembered:
            self.add(receipt)

    def add(self, receipt: Receipt) -> Receipt:
        receipt.number = next(self._numbers)
        self._memory.receipts.append(receipt)
        self._unclaimed.add(receipt)
        if receipt.payment is not None:
            self.of_payment[receipt.payment] = receipt
            self._spare_payments.add(receipt)
        for key in receipt.paid:
            self._queue_as_spent(receipt, key)
        return receipt

    def take_cycle(self, at: dt.datetime) -> set[str]:
        """Forgets old receipts. Returns the calls that were paid by a payment that no balance has shown."""
        unshown = {payment.id for payment in self._memory.payments}
        in_doubt: set[str] = set()
        kept = []
        for receipt in self._memory.receipts:
            receipt.since_the_cycle = False
            if receipt.payment in unshown:
                in_doubt.update(receipt.paid)
            if receipt.payment in unshown or receipt.at >= at - MATCHING_WINDOW:
                kept.append(receipt)
            else:
                receipt.unclaimed = 0
        self._memory.receipts = kept
        return in_doubt

    # Paying

    def spend(
        self, receipt: Receipt, amount: int, short: int, named: str = "", calls: list[IntradayCall] | None = None
    ) -> None:
        """Pays the call that is `named`, and then the oldest, or only these `calls`. The cycle's calls owe `short`."""
        for key, owed in self._debts_in_turn(short, named, calls):
            part = max(min(amount, owed), 0)
            self.pay(receipt, key, part)
            amount -= part
            if not amount:
                break

    def _debts_in_turn(self, short: int, named: str, calls: list[IntradayCall] | None) -> Iterator[tuple[str, int]]:
        cycle = self._debts.cycle
        if cycle and cycle.key == named:
            yield cycle.key, short
            cycle = None
        yield named, self._debts.owed_on(named)
        for call in self._debts.open_calls() if calls is None else calls:
            if cycle and cycle.as_of < call.as_of:
                yield cycle.key, short
                cycle = None
            yield call.key, self._debts.owed_on(call.key)
        if cycle:
            yield cycle.key, short

    def pay(self, receipt: Receipt, key: str, amount: int) -> None:
        if amount <= 0:
            return
        receipt.spare -= amount
        receipt.paid[key] = receipt.paid.get(key, 0) + amount
        latest = self.paid_by.get(key)
        if not latest or latest.at <= receipt.at or key not in latest.paid:
            self.paid_by[key] = receipt
        self._debts.add_to_paid(key, amount)
        self._queue_as_spent(receipt, key)

    def pay_again(self, part: Part) -> None:
        """Gives back what was taken back from a receipt, and pays with it what is still owed on the same call."""
        receipt = part.receipt
        amount = min(part.amount, receipt.amount - receipt.spare - sum(receipt.paid.values()))  # it may have been cut
        receipt.spare += amount
        self.pay(receipt, part.key, min(amount, self._debts.owed_on(part.key)))
        if receipt.payment is not None:
            self._spare_payments.add(receipt)

    def stand_in(self, reopened: list[Part], surplus: int) -> None:
        """Pays reopened calls with other payments made since each, as far as the account has them to spare."""
        for part in reopened:
            for receipt in self._spare_payments.each(lambda each: each.spare and each.since_the_cycle):
                amount = min(receipt.spare, self._debts.owed_on(part.key), surplus)
                if amount <= 0 or receipt.at < self._debts.raised_at(part.key):
                    break
                self.pay(receipt, part.key, amount)
                surplus -= amount

    # A payment that a balance has shown already

    def claim(self, payment: PaymentMade) -> list[Part]:
        """The rises that are this payment: those that paid the call that it names, and then any since the close."""
        is_free = partial(_is_unclaimed, at=payment.at)
        paid_the_call = self._spent_on[payment.pays].each(lambda rise: is_free(rise) and payment.pays in rise.paid)
        since_the_close = takewhile(lambda rise: rise.at > payment.previous_close, self._unclaimed.each(is_free))
        return claim_from(chain(paid_the_call, since_the_close), payment.amount, payment.pays)

    def rises_before(self, recall: Recalled) -> list[Receipt]:
        """The recent rises that no payment explains: those that paid its call, then any call, and the latest first."""
        recent = takewhile(lambda each: each.at >= recall.at - MATCHING_WINDOW, reversed(self._memory.receipts))
        rises = [receipt for receipt in recent if _is_unclaimed(receipt, recall.at)]
        return sorted(rises, key=lambda rise: (recall.pays not in rise.paid, not rise.paid))

    def unclaim(self, fall: int, at: dt.datetime) -> None:
        """Takes a fall off the latest rises, so that no later payment is taken for money that has gone."""
        for rise in self._unclaimed.each(partial(_is_unclaimed, at=at)):
            gone = min(fall, rise.unclaimed)
            rise.unclaimed -= gone
            fall -= gone
            if not fall:
                break

    # Money that goes

    def spent_of(self, amount: int) -> Receipt | None:
        """The latest receipt of this very amount to have paid a call since the cycle."""
        alike = self._spent_by_amount[amount]
        return alike.first(lambda each: each.since_the_cycle and each.paid and each.amount == amount)

    def take_back_whole(self, receipt: Receipt) -> list[Part]:
        receipt.unclaimed = receipt.spare = 0
        return self._take_back_from(receipt, receipt.amount)

    def take_back(self, amount: int) -> list[Part]:
        """Undoes this much of what has been paid since the cycle, latest first."""
        undone: list[Part] = []
        for receipt in self._spent.each(lambda each: each.since_the_cycle and any(self._rightly_paid(each))):
            if amount <= 0:
                break
            parts = self._take_back_from(receipt, amount)
            amount -= sum(part.amount for part in parts)
            undone += parts
        return undone

    def _rightly_paid(self, receipt: Receipt) -> Iterator[Part]:
        for key in reversed(receipt.paid):
            amount = self._debts.rightly_paid(key, receipt.paid[key])
            if amount > 0:
                yield Part(receipt, amount, key)

    def _take_back_from(self, receipt: Receipt, amount: int) -> list[Part]:
        undone = self._unpay(self._rightly_paid(receipt), amount)
        self._memory.taken_back.update(part.key for part in undone)
        return undone

    def cut_to(self, receipt: Receipt, amount: int) -> list[Part]:
        """Leaves a receipt only this much. What it had to spare goes first, and then what it paid last."""
        spent = sum(receipt.paid.values())
        receipt.amount = min(receipt.amount, amount)
        receipt.spare = min(receipt.spare, max(amount - spent, 0))
        self._spent_by_amount[receipt.amount].add(receipt)
        return self._unpay(self._paid(receipt), spent - amount)

    def reverse(self, part: Part) -> list[Part]:
        """Takes a payment's part out of a receipt. The call that it names is owed again first."""
        receipt = part.receipt
        amount = min(part.amount, receipt.amount)
        named = Part(receipt, receipt.paid.get(part.key, 0), part.key)
        undone = self._unpay([named], amount)
        undone += self._unpay(self._paid(receipt), amount - min(amount, named.amount))
        return undone + self.cut_to(receipt, receipt.amount - amount)

    def _paid(self, receipt: Receipt) -> Iterator[Part]:
        for key in reversed(receipt.paid):
            yield Part(receipt, receipt.paid[key], key)

    def _unpay(self, parts: Iterable[Part], amount: int) -> list[Part]:
        """Makes up to this much of these parts owed again, in the order given."""
        undone = []
        for part in parts:
            if amount <= 0:
                break
            if part.amount:
                undone.append(Part(part.receipt, min(amount, part.amount), part.key))
                amount -= part.amount
        for part in undone:
            paid = part.receipt.paid
            paid[part.key] -= part.amount
            if not paid[part.key]:
                del paid[part.key]
            self._debts.add_to_paid(part.key, -part.amount)
        return undone

    def _queue_as_spent(self, receipt: Receipt, key: str) -> None:
        self._spent.add(receipt)
        self._spent_on[key].add(receipt)
        self._spent_by_amount[receipt.amount].add(receipt)
