"""The recorded payments that no balance has shown: which of them a rise shows, and when they stop counting."""

import datetime as dt
from collections import defaultdict
from itertools import count

from charges.calls.ledger.facts import FEE_SHARE
from charges.calls.ledger.money.memory import MATCHING_WINDOW, Memory, Unshown
from charges.calls.ledger.money.queue import Queue


def _in_turn() -> Queue[Unshown]:
    """The bank's own credits, which have surely come, and then the oldest."""
    return Queue(lambda payment: (not payment.is_from_the_bank, payment.number))


def _counts(payment: Unshown) -> bool:
    return payment.amount > 0 and not payment.has_stopped_counting


class UnshownPayments:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._numbers = count()
        self.by_id: dict[int, Unshown] = {}
        self.shown_at: dict[int, dt.datetime] = {}
        self.counted = 0  # the sum of those that count as held
        self._counting = _in_turn()
        self._stopped = _in_turn()
        self._counting_by_amount = defaultdict[int, Queue[Unshown]](_in_turn)
        self._stopped_by_amount = defaultdict[int, Queue[Unshown]](_in_turn)
        self._smallest = Queue[Unshown](lambda payment: payment.amount)
        self._next_to_lapse = Queue[Unshown](lambda payment: (payment.lapses_at, payment.number))
        remembered = memory.payments
        memory.payments = []
        for payment in remembered:
            self.add(payment)

    def add(self, payment: Unshown) -> None:
        payment.number = next(self._numbers)
        self._memory.payments.append(payment)
        self.by_id[payment.id] = payment
        self._next_to_lapse.add(payment)
        if payment.has_stopped_counting:
            self._queue_as_stopped(payment)
        else:
            self.counted += payment.amount
            self._counting.add(payment)
            self._queue_by_amount(payment)

    def drop(self, payment_id: int) -> int:
        """Stops waiting for a payment, and returns how much of it no balance had shown."""
        payment = self.by_id.get(payment_id)
        if not payment:
            return 0
        unshown = payment.amount
        self._reduce(payment, unshown)
        return unshown

    def tidy(self, moment: dt.datetime | None = None) -> None:
        """Leaves in the memory only the payments that a balance may yet show."""
        awaited = []
        for payment in self._memory.payments:
            is_given_up = moment and payment.has_lapsed and payment.show_by < moment - MATCHING_WINDOW
            if payment.amount and not is_given_up:
                awaited.append(payment)
        self._memory.payments = awaited

    # A rise

    def show(self, rise: int, at: dt.datetime) -> tuple[int, list[tuple[Unshown, int]]]:
        """Ticks off the payments that a rise in cash shows. One of that very amount goes first.

        Returns how much of the rise was counted already, and how much it shows of each that had stopped counting.
        """
        if not rise:
            return 0, []
        if payment := self._counting_by_amount[rise].first(lambda each: _counts(each) and each.amount == rise):
            return self._tick_off(payment, rise, at), []
        counted = 0
        if not self._stopped_of(rise, at):
            for payment in self._counting.each(_counts):
                counted += self._tick_off(payment, min(rise - counted, payment.amount), at)
                if counted == rise:
                    break
        return counted, self._show_stopped(rise - counted, at)

    def _show_stopped(self, rise: int, at: dt.datetime) -> list[tuple[Unshown, int]]:
        """A wire is posted whole. After the next day's close, only a rise of its very amount is taken for it."""
        shown = []
        while rise:
            payment = self._stopped_of(rise, at) or self._stopped.first(lambda each: each.amount and at <= each.show_by)
            if not payment or payment.amount > rise:
                break
            rise -= payment.amount
            shown.append((payment, self._tick_off(payment, payment.amount, at)))
        return shown

    def _stopped_of(self, amount: int, at: dt.datetime) -> Unshown | None:
        alike = self._stopped_by_amount[amount]
        return alike.first(lambda each: each.amount and at <= each.show_by + MATCHING_WINDOW)

    def _tick_off(self, payment: Unshown, amount: int, at: dt.datetime) -> int:
        self._reduce(payment, amount)
        self.shown_at[payment.id] = at
        if not payment.has_stopped_counting:
            payment.shown += amount
            self._queue_by_amount(payment)
        return amount

    def _reduce(self, payment: Unshown, amount: int) -> None:
        payment.amount -= amount
        if not payment.has_stopped_counting:
            self.counted -= amount

    # No rise

    def stop_counting_those_within(self, fall: int) -> None:
        """Stops counting each payment that may have come and gone again within this fall."""
        for payment in self._smallest.each(_counts):
            if fall <= payment.amount * FEE_SHARE:
                break
            self._stop_counting(payment)

    def lapse(self, balance_at: dt.datetime) -> list[Unshown]:
        """Stops counting the payments that a balance of this time should have shown, and returns them."""
        lapsed = []
        for payment in self._next_to_lapse.each(lambda each: each.amount and not each.has_lapsed):
            if balance_at < payment.lapses_at:
                break
            if not payment.has_stopped_counting:
                self._stop_counting(payment)
            payment.has_lapsed = True
            lapsed.append(payment)
        return lapsed

    def _stop_counting(self, payment: Unshown) -> None:
        payment.has_stopped_counting = True
        self.counted -= payment.amount
        self._queue_as_stopped(payment)

    def _queue_by_amount(self, payment: Unshown) -> None:
        if payment.amount:
            self._counting_by_amount[payment.amount].add(payment)
            self._smallest.add(payment)

    def _queue_as_stopped(self, payment: Unshown) -> None:
        self._stopped.add(payment)
        self._stopped_by_amount[payment.amount].add(payment)
