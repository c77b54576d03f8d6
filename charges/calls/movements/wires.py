"""The recorded payments that a balance may net with a movement, or take back. Pure, and in whole cents."""

import datetime as dt
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from charges.calls.ledger.facts import FEE_SHARE


@dataclass(frozen=True)
class Wire:
    """A recorded payment. Balances after `shown_from` may show it, up to the first at or after `shown_by`."""

    at: dt.datetime
    amount: int
    shown_from: dt.datetime
    shown_by: dt.datetime
    reversed_at: dt.datetime | None = None


@dataclass
class _Recall:
    """A payment that was later reversed, and how much of it had reached a balance."""

    amount: int
    at: dt.datetime
    shown: int


class Wires:
    """Keeps count of the payments that no rise in cash has shown, whichever of the two came first."""

    def __init__(self) -> None:
        self._payments = _Sums()
        self._rises = _Sums()
        self._recalls: list[_Recall] = []

    def take_payment(self, wire: Wire) -> None:
        self._rises.drop_while(lambda at: at <= wire.shown_from)
        unshown = self._rises.take(wire.amount)
        if wire.reversed_at:
            self._recalls.append(_Recall(wire.amount, wire.reversed_at, wire.amount - unshown))
        else:
            self._payments.add(wire.shown_by, unshown)

    def take_rise(self, at: dt.datetime, amount: int) -> None:
        """Takes a balance's rise, and stops waiting for the payments that it should have shown."""
        amount = self._payments.take(amount)
        self._payments.drop_while(lambda shown_by: shown_by <= at)
        for recall in self._recalls:
            part = max(min(amount, recall.amount - recall.shown), 0)
            recall.shown += part
            amount -= part
        self._rises.add(at, amount)

    def take_recalled(self, at: dt.datetime, fall: int) -> int:
        """How much of reversed payments has gone from a balance, even if new money hides it.

        Before its reversal, a payment has gone only in a fall of that amount.
        """
        recalled = 0
        for recall in sorted(self._recalls, key=lambda each: each.at):
            if recall.at < at or 0 < recall.shown <= fall - recalled <= recall.shown * (1 + FEE_SHARE):
                recalled += recall.shown
                self._recalls.remove(recall)
        return recalled

    @property
    def unshown(self) -> int:
        """What the next balance has yet to show."""
        return self._payments.total


class _Sums:
    """Dated amounts, the oldest first, with their total."""

    def __init__(self) -> None:
        self.total = 0
        self._each = deque[tuple[dt.datetime, int]]()

    def add(self, at: dt.datetime, amount: int) -> None:
        if amount > 0:
            self._each.append((at, amount))
            self.total += amount

    def drop_while(self, is_too_old: Callable[[dt.datetime], bool]) -> None:
        while self._each and is_too_old(self._each[0][0]):
            self.total -= self._each.popleft()[1]

    def take(self, wanted: int) -> int:
        """Takes as much of `wanted` as there is, and returns what is still wanted."""
        while wanted > 0 and self._each:
            at, amount = self._each.popleft()
            part = min(wanted, amount)
            wanted -= part
            self.total -= part
            if part < amount:
                self._each.appendleft((at, amount - part))
        return wanted
