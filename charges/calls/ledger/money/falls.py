"""The falls in a balance that nothing explains yet. A reversal that is recorded later may explain one."""

import datetime as dt
from dataclasses import dataclass

from charges.calls.ledger.money.receipts import Part
from charges.calls.ledger.money.unshown import FEE_SHARE


@dataclass
class Fall:
    at: dt.datetime
    amount: int  # what is still unexplained
    taken_back: list[Part]


class Falls:
    def __init__(self) -> None:
        self._falls: list[Fall] = []

    def add(self, fall: Fall) -> None:
        self._falls.append(fall)

    def explain(self, amount: int, shown_at: dt.datetime) -> Fall | None:
        """Finds the latest fall in which a wire shown at that time can have gone, and returns the wire's part of it.

        A wire goes back whole, give or take a fee. If that is all of the fall, the part has what the fall took back.
        """
        fee = amount * FEE_SHARE
        for place in reversed(range(len(self._falls))):
            fall = self._falls[place]
            if fall.at <= shown_at:
                break
            if fall.amount > amount + fee:
                fall.amount -= amount
                return Fall(fall.at, amount, [])
            if fall.amount >= amount - fee:
                return self._falls.pop(place)
        return None
