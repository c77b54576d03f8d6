"""Where an account stands: what it holds, what it must hold, and what it is short of."""

import datetime as dt
from collections import defaultdict

from charges.calls.ledger.facts import NO_MINIMUMS, BalanceStruck, Cycle, Fact, IntradayCall
from charges.calls.ledger.money.balance import LatestBalance
from charges.calls.ledger.money.debts import Debts
from charges.calls.ledger.money.memory import Memory, Receipt, Sources
from charges.calls.ledger.money.receipts import Receipts
from charges.calls.ledger.money.unshown import UnshownPayments
from charges.engine.deposits.worth import Minimums, Worth


class Position:
    """An account's books, opened from its memory, and the figures that are read from them. In whole cents."""

    def __init__(self, memory: Memory, facts: list[Fact]) -> None:
        self.memory = memory
        calls = [fact for fact in facts if isinstance(fact, IntradayCall)]
        past_cycles = [fact for fact in facts if isinstance(fact, Cycle) and memory.at and fact.at <= memory.at]
        self._debts = Debts(memory, calls, past_cycles[-1] if past_cycles else None)
        self._latest = LatestBalance(memory)
        self.unshown = UnshownPayments(memory)
        self._receipts = Receipts(memory, self._debts)

    @property
    def cycle(self) -> Cycle | None:
        return self._debts.cycle

    @property
    def balance(self) -> BalanceStruck | None:
        return self._latest.struck

    @property
    def held(self) -> int:
        """The latest balance, less what has been reversed since, plus the payments that still count."""
        return self._latest.amount + self.unshown.counted

    @property
    def worth(self) -> Worth:
        """What is held, by form. Recorded payments are cash."""
        return self._latest.worth + Worth.of_cash(self.unshown.counted)

    @property
    def minimums(self) -> Minimums:
        return self._latest.minimums

    @property
    def required(self) -> int:
        return self._debts.required

    @property
    def coming_on_calls(self) -> int:
        return self._debts.coming

    @property
    def short_in_value(self) -> int:
        """Required now, less what is held and what is owed on intraday calls. Form plays no part."""
        return self.required - self.held - self.coming_on_calls

    @property
    def short(self) -> int:
        """What the cycle's calls must bring in, by whichever test asks most. Negative is more than enough."""
        if not self.cycle or self.minimums == NO_MINIMUMS:
            return self.short_in_value
        lacking = self.minimums.needed(self.cycle.requirement) - self.worth
        return max(self.short_in_value, lacking.cash, lacking.cash_and_treasuries)

    @property
    def lacking(self) -> Worth:
        """What each form lacks of the cycle's minimums. Intraday calls may be paid in any form, so they add none."""
        if not self.cycle or self.minimums == NO_MINIMUMS:
            return Worth.of_cash(0)
        return (self.minimums.needed(self.cycle.requirement) - self.worth).above_zero

    @property
    def paid(self) -> dict[str, int]:
        """What has been paid on each intraday call, by its key."""
        return self._debts.paid

    @property
    def paid_by(self) -> dict[str, Receipt]:
        """The latest money to reach each call, by its key."""
        return self._receipts.paid_by

    def sources(self) -> defaultdict[str, Sources]:
        """How the money came that has paid each intraday call, by its key. Old receipts are forgotten."""
        found = defaultdict[str, Sources](Sources)
        for receipt in self.memory.receipts:
            for key, amount in receipt.paid.items():
                found[key].add(amount, receipt.is_a_rise)
        return found

    def show_by(self, payment_id: int) -> dt.datetime | None:
        """When the staff should hear that no balance has shown this payment, or None if none is awaited."""
        payment = self.unshown.by_id.get(payment_id)
        if not payment or not payment.amount:
            return None
        return payment.lapses_at if payment.has_lapsed else payment.show_by
