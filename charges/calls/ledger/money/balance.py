"""The latest balance, less any of its money that has gone since it was struck."""

from charges.calls.ledger.facts import NO_MINIMUMS, BalanceStruck, Revalued
from charges.calls.ledger.money.memory import Gone, Memory
from charges.engine.deposits.worth import Minimums, Worth


class LatestBalance:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self.struck: BalanceStruck | None = None
        self.valued: BalanceStruck | Revalued | None = None  # the latest word on what it is worth
        self.gone = sum(each.amount for each in memory.gone)

    @property
    def amount(self) -> int:
        return (self._memory.balance or 0) - self.gone

    @property
    def minimums(self) -> Minimums:
        return self.valued.minimums if self.valued else NO_MINIMUMS

    @property
    def worth(self) -> Worth:
        if self.valued and self.valued.worth.total == self._memory.balance:
            return self.valued.worth - Worth.of_cash(self.gone)
        return Worth.of_cash(self.amount)

    def revalue(self, valued: BalanceStruck | Revalued) -> None:
        self.valued = valued
        self._memory.balance = valued.worth.total

    def redeem(self, balance: BalanceStruck, gain: Worth) -> None:
        """Counts matured bonds as cash already, so that the balance that shows their proceeds is no rise."""
        as_struck = self.worth + Worth.of_cash(self.gone)
        self.revalue(Revalued(balance.at, as_struck + gain, balance.label, self.minimums))

    def take_off(self, amount: int, label: str) -> None:
        """Leaves out money that has gone, until the next balance."""
        self._memory.gone.append(Gone(amount, label))
        self.gone += amount

    def strike(self, balance: BalanceStruck) -> tuple[int, int]:
        """Takes a new balance, and returns how far it has moved in all, and in cash."""
        before = self.worth
        had_forms = self.minimums != NO_MINIMUMS
        # A doubted balance only repeats the last sound one, so it still includes what has gone.
        is_a_repeat = balance.is_doubted and balance.amount > before.total
        if not is_a_repeat:
            self._memory.gone.clear()
            self.gone = 0
        self.struck = balance
        self.revalue(balance)
        moved = self.worth - before
        if not had_forms:  # only the last balance's total is known, so a change of form is no movement
            return moved.total, moved.total
        return moved.total, moved.cash
