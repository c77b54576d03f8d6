"""Where each fact left an account. A cycle's calls are judged against these steps."""

from bisect import bisect_left
from dataclasses import dataclass

from charges.calls.ledger.facts import NO_MINIMUMS, BalanceStruck, Fact, Revalued
from charges.engine.deposits.worth import Minimums, Worth


@dataclass(frozen=True)
class Step:
    """The account just after one fact, in whole cents."""

    fact: Fact | None  # None for where the ledger starts
    requirement: int  # of the cycle then in force
    short_in_value: int
    minimums: Minimums
    worth: Worth
    has_a_balance: bool
    valued: BalanceStruck | Revalued | None = None  # the latest word on what the balance is worth

    def short_of(self, requirement: int) -> int:
        """What the account was short by, had the cycle required this. Negative is more than enough."""
        in_value = self.short_in_value + requirement - self.requirement
        if self.minimums == NO_MINIMUMS:
            return in_value
        lacking = self.minimums.needed(requirement) - self.worth
        return max(in_value, lacking.cash, lacking.cash_and_treasuries)

    def requirement_behind(self, short: int) -> int:
        """The least requirement, from the cycle's own upwards, that would leave the account short by this much."""
        # A minimum in cash or Treasuries rises more slowly than the requirement, so this is no mere difference.
        rises = range(short - self.short_in_value)
        rise = bisect_left(rises, short, key=lambda rise: self.short_of(self.requirement + rise))
        return self.requirement + rise
