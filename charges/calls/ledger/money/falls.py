"""The falls in a balance that nothing explains yet. A reversal that is recorded later may explain one."""

import datetime as dt
from dataclasses import dataclass

from charges.calls.ledger.facts import FEE_SHARE
from charges.calls.ledger.money.largest import Largest
from charges.calls.ledger.money.receipts import Part


@dataclass(frozen=True)
class Fall:
    at: dt.datetime
    amount: int
    taken_back: list[Part]


class Falls:
    def __init__(self) -> None:
        self._falls: list[Fall] = []
        self._unexplained = Largest()  # of each fall, in the same order

    def add(self, fall: Fall) -> None:
        self._unexplained[len(self._falls)] = fall.amount
        self._falls.append(fall)

    def explain(self, amount: int, shown_at: dt.datetime) -> Fall | None:
        """Finds the latest fall in which a wire shown at that time can have gone, and returns the wire's part of it.

        A wire goes back whole, give or take a fee. If that is all of the fall, the part has what the fall took back.
        """
        fee = amount * FEE_SHARE
        place = self._unexplained.last_of_at_least(amount - fee)
        if place is None or self._falls[place].at <= shown_at:
            return None
        fall = self._falls[place]
        left = self._unexplained[place]
        if left > amount + fee:
            self._unexplained[place] = left - amount
            return Fall(fall.at, amount, [])
        self._unexplained[place] = 0
        return Fall(fall.at, left, fall.taken_back)
