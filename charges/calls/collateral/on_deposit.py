"""What an account has on deposit now, and what a deposit, return or substitution would leave it with."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from charges.calls.collateral.matching import going
from charges.calls.collateral.timeline import plus
from charges.calls.ledger.balances import market_at, schedules_at
from charges.calls.ledger.standing import Standing, standings
from charges.calls.models import CollateralChange
from charges.engine.deposits.collateral import CASH, Market, Quantities, Valuation
from charges.engine.deposits.worth import Worth
from charges.feeds.store.book import current_book
from charges.runs.models import Run, latest_cycles
from margin_admin.units import cents
from members.models import Account


@dataclass(frozen=True)
class Test:
    """Amounts are whole cents."""

    name: str
    needed: int
    held: int

    @property
    def room(self) -> int:
        """Negative is a shortfall."""
        return self.held - self.needed


def tests_of(needed: Worth, held: Worth) -> list[Test]:
    names = ("In total", "In cash", "In cash and Treasuries")
    return [Test(*each) for each in zip(names, needed.each, held.each, strict=True)]


@dataclass(frozen=True)
class OnDeposit:
    account: Account
    standing: Standing
    cycle: Run | None  # at whose prices it is valued
    market: Market

    @cached_property
    def quantities(self) -> Quantities:
        if self.standing.held_as:
            return self.standing.held_as.quantities or {}
        return {CASH: (self.standing.cash.memory.balance or 0) / 100}

    @property
    def pending(self) -> dict[CollateralChange, dict[str, float]]:
        return self.standing.held_as.pending if self.standing.held_as else {}

    def value(self, quantities: Quantities) -> Valuation:
        return self.market.value(self.account.pk, quantities, self.standing.at_the_cycle)

    @cached_property
    def valuation(self) -> Valuation:
        """Of the latest balance, before anything that is set aside or that no balance has shown."""
        return self.value(self.quantities)

    @property
    def tests(self) -> list[Test]:
        """Those on which a shortfall is called."""
        needed = self.market.minimums.needed(self.standing.at_the_cycle)
        return tests_of(Worth(cents(self.standing.required), *needed.each[1:]), self.standing.cash.worth)

    @property
    def to_be_left(self) -> Worth:
        """By anything that is taken out."""
        return self.market.minimums.needed(cents(self.standing.required))

    @cached_property
    def sure(self) -> Worth:
        """Without a payment or a substitute that no balance has shown. It may yet fail, so it cannot be drawn on."""
        payments = self.standing.cash.memory.payments
        worth = self.standing.cash.worth - Worth.of_cash(sum(each.amount for each in payments if not each.is_doubted))
        held_as = self.standing.held_as
        if not held_as or not held_as.pending:
            return worth
        as_counted = self.valuation.worth
        for aside in held_as.aside.values():
            as_counted -= aside
        if_nothing_comes = self.value(plus(self.quantities, *map(going, held_as.pending.values()))).worth
        return worth - as_counted + if_nothing_comes

    @cached_property
    def free(self) -> Quantities:
        """What has not been asked for already."""
        returned = sum(each.amount for each in self.standing.cash.memory.returns) / 100
        return plus(self.quantities, {CASH: -returned}, *map(going, self.pending.values()))

    @property
    def most_cash(self) -> int:
        """That can be returned."""
        least_room = min((self.sure - self.to_be_left).each)
        free_cash = cents(self.free.get(CASH, 0))
        return max(min(least_room, free_cash), 0)

    def after(self, legs: Quantities) -> Worth:
        return self.sure + self.value(plus(self.free, legs)).worth - self.value(self.free).worth


def on_deposit(accounts: Collection[str], for_member: bool = False, also: Collection[str] = ()) -> list[OnDeposit]:
    """`also` are securities that they do not hold, but that are to be tried."""
    described = Account.objects.in_bulk(list(accounts))
    found = standings(accounts, for_member)
    securities = defaultdict[str, set[str]](lambda: set(also))
    for standing in found:
        own = securities[described[standing.account].division]
        if held_as := standing.held_as:
            own.update(held_as.quantities or (), *held_as.pending.values())
    book = current_book()
    cycles = {cycle.division: cycle for cycle in latest_cycles()}
    markets = {}
    for division, names in securities.items():
        priced_at = cycles[division].as_of if division in cycles else None
        markets[division] = market_at(book, division, priced_at, names, schedules_at(division))
    held = []
    for standing in found:
        account = described[standing.account]
        held.append(OnDeposit(account, standing, cycles.get(account.division), markets[account.division]))
    return held
