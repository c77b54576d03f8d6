"""What an account has on deposit now, and what a deposit, return or substitution would leave it with."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

from charges.calls.ledger.reported import market_at, schedules_at
from charges.calls.ledger.standing import Standing, standings
from charges.calls.models import Movement
from charges.calls.movements.legs import outgoing, with_legs
from charges.engine.deposits.collateral import CASH, Market, Quantities, Valuation
from charges.engine.deposits.worth import Worth
from charges.feeds.store.book import current_book
from charges.runs.models import Run, latest_cycles
from margin_admin.units import cents
from members.models import Account


@dataclass(frozen=True)
class FormTest:
    """What an account needs and holds in one form, in whole cents."""

    name: str
    needed: int
    held: int

    @property
    def room(self) -> int:
        """What is held above what is needed. Negative is a shortfall."""
        return self.held - self.needed


def tests_of(needed: Worth, held: Worth) -> list[FormTest]:
    """The three tests of collateral: in total, in cash, and in cash and Treasuries."""
    names = ("In total", "In cash", "In cash and Treasuries")
    return [FormTest(*each) for each in zip(names, needed.each, held.each, strict=True)]


@dataclass(frozen=True)
class OnDeposit:
    """One account's collateral now, valued at the last cycle's prices."""

    account: Account
    standing: Standing
    cycle: Run | None  # at whose prices it is valued
    market: Market

    @cached_property
    def quantities(self) -> Quantities:
        """The latest balance. A Treasury that has matured since is among its cash."""
        if self.standing.collateral:
            return self.standing.collateral.counted
        return {CASH: (self.standing.cash.memory.balance or 0) / 100}

    @property
    def pending(self) -> dict[Movement, Quantities]:
        """The legs of each approved return or substitution that no balance has shown yet."""
        return self.standing.collateral.counted_pending if self.standing.collateral else {}

    def value(self, quantities: Quantities) -> Valuation:
        return self.market.value(self.account.pk, quantities, self.standing.cycle_requirement)

    @cached_property
    def valuation(self) -> Valuation:
        """The latest balance, valued before anything that is set aside or that no balance has shown."""
        collateral = self.standing.collateral
        if not collateral:
            return self.value(self.quantities)
        as_reported = collateral.quantities or {}
        return self.market.value(self.account.pk, as_reported, self.standing.cycle_requirement, collateral.redeemed)

    @property
    def tests(self) -> list[FormTest]:
        """The tests on which a shortfall is called."""
        needed = self.market.minimums.needed(self.standing.cycle_requirement)
        return tests_of(Worth(cents(self.standing.required), *needed.each[1:]), self.standing.cash.worth)

    @property
    def must_remain(self) -> Worth:
        """What must remain, in each form, after anything is taken out."""
        return self.market.minimums.needed(cents(self.standing.required))

    @cached_property
    def confirmed(self) -> Worth:
        """What a return can draw on: what is held, less payments and substitutes that no balance has shown."""
        worth = self.standing.cash.worth - Worth.of_cash(self.standing.cash.unshown.counted)
        collateral = self.standing.collateral
        if not collateral or not collateral.pending:
            return worth
        as_counted = self.valuation.worth
        for aside in collateral.aside.values():
            as_counted -= aside
        if_nothing_comes = self.value(with_legs(self.quantities, *map(outgoing, self.pending.values()))).worth
        return worth - as_counted + if_nothing_comes

    @cached_property
    def free(self) -> Quantities:
        """The quantities on deposit, less those already set aside."""
        return with_legs(self.quantities, *map(outgoing, self.pending.values()))

    @property
    def most_cash(self) -> int:
        """The most cash that can be returned, in cents."""
        least_room = min((self.confirmed - self.must_remain).each)
        free_cash = cents(self.free.get(CASH, 0))
        return max(min(least_room, free_cash), 0)

    def after(self, legs: Quantities) -> Worth:
        """What `confirmed` would be after this movement."""
        return self.confirmed + self.value(with_legs(self.free, legs)).worth - self.value(self.free).worth


def on_deposit(accounts: Collection[str], for_member: bool = False, also: Collection[str] = ()) -> list[OnDeposit]:
    """Each account's collateral now. `also` names securities that they do not hold, but that are to be tried."""
    described = Account.objects.in_bulk(list(accounts))
    found = standings(accounts, for_member)
    securities = defaultdict[str, set[str]](lambda: set(also))
    for standing in found:
        own = securities[described[standing.account].division]
        if collateral := standing.collateral:
            own.update(collateral.quantities or (), *collateral.pending.values())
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
