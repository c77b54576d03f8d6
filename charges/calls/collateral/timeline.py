"""An account's collateral through time, as facts for its cash. Pure, like the cash itself.

Each balance is valued at the prices of the cycle before it, as the balance that it follows was. So their difference is
what has come or gone, and a move in prices pays no call.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic

from charges.calls.collateral.matching import Change, exactly_shown, movements, net_off, outgoing
from charges.calls.ledger.facts import BalanceStruck, Revalued
from charges.engine.deposits.collateral import CASH, Market, Quantities
from charges.engine.deposits.worth import Minimums, Worth
from margin_admin.clock import AsOf
from margin_admin.units import cents

Valuer = Callable[[Quantities], Worth]
_JUST_AFTER = dt.timedelta(microseconds=1)


@dataclass(frozen=True)
class ReportedBalance:
    at: dt.datetime
    quantities: Quantities
    label: str
    is_collateral: bool = False  # and not an amount of the deposits feed


@dataclass(frozen=True)
class CyclePrices:
    """A cycle, with the market that values collateral from then on. That is loaded only if it is needed."""

    at: dt.datetime
    market: Callable[[], Market]
    requirement: int
    label: str


@dataclass(frozen=True)
class ApprovedChange(Generic[Change]):
    at: dt.datetime
    key: Change
    legs: Quantities
    asked_at: dt.datetime


@dataclass(frozen=True)
class Wire:
    """A recorded payment. It is new money, and so is not the cash that a substitution is to bring."""

    at: dt.datetime
    dollars: float


def with_legs(quantities: Quantities, *changes: Quantities) -> dict[str, float]:
    """The quantities after these changes, none of them below zero."""
    found = dict(quantities)
    for legs in changes:
        for name, quantity in legs.items():
            found[name] = max(round(found.get(name, 0) + quantity, 6), 0)
    return found


def _set_aside(worth_of: Valuer, quantities: Quantities, pending: Mapping[Change, Quantities]) -> dict[Change, Worth]:
    """What each change takes from each form. What it would add counts only when a balance shows it."""
    found = {}
    for key, legs in pending.items():
        after = with_legs(quantities, legs)
        found[key] = (worth_of(quantities) - worth_of(after)).above_zero
        quantities = after
    return found


@dataclass
class CollateralTimeline(Generic[Change]):
    """Turns one account's balances, cycles and approved changes into `facts` for its ledger."""

    account: str
    priced: CyclePrices
    quantities: Quantities | None = None  # of the latest balance
    pending: dict[Change, dict[str, float]] = field(default_factory=dict)  # what no balance has shown of each change
    shown: dict[Change, dt.datetime | None] = field(default_factory=dict)
    facts: list[BalanceStruck | Revalued] = field(default_factory=list)
    _balances: list[ReportedBalance] = field(default_factory=list)
    _wired: float = 0  # while a change is pending, and not yet in a balance

    def take(self, events: Sequence[ReportedBalance | CyclePrices | ApprovedChange[Change] | Wire]) -> None:
        """Takes the events in order of time, and those of one instant in the order given."""
        for event in sorted(events, key=lambda event: event.at):
            if isinstance(event, ReportedBalance):
                self._take_balance(event)
            elif isinstance(event, CyclePrices):
                self._take_cycle(event)
            elif isinstance(event, ApprovedChange):
                self._take_approval(event)
            elif self.pending:
                self._wired += event.dollars

    def _take_cycle(self, cycle: CyclePrices) -> None:
        """Revalues the collateral at a cycle's prices. What the last cycle could not price is new money."""
        quantities = self.quantities
        first_priced = [name for name in self._unpriced() if cycle.market().prices(name)]
        self.priced = cycle
        if quantities and first_priced:
            self.quantities = {name: par for name, par in quantities.items() if name not in first_priced}
        self._revalue(cycle.at, f"Collateral at the prices of {cycle.label}")
        if first_priced:
            self.quantities = quantities
            self._strike(cycle.at + _JUST_AFTER, self._balances[-1].label)

    def _unpriced(self) -> list[str]:
        has_had_a_cycle = bool(self.priced.label)
        if not has_had_a_cycle or not self.quantities:
            return []
        securities = self.quantities.keys() - {CASH}
        return [name for name in securities if not self.priced.market().prices(name)]

    def _take_approval(self, approved: ApprovedChange[Change]) -> None:
        """Sets a change aside. Whatever has come in since it was asked for is no longer awaited."""
        legs = dict(approved.legs)
        earlier = [each for each in self._balances if each.at <= approved.asked_at]
        if earlier:
            moved = movements(earlier[-1].quantities, self.quantities or {})
            net_off(legs, {name: quantity for name, quantity in moved.items() if quantity > 0})
        self.pending[approved.key] = legs
        self.shown[approved.key] = None
        self._revalue(approved.at, f"{approved.key}, set aside")

    def worth_of(self, quantities: Quantities) -> Worth:
        if quantities.keys() <= {CASH}:
            return Worth.of_cash(cents(quantities.get(CASH, 0)))
        return self.priced.market().value(self.account, quantities, self.priced.requirement).worth

    @property
    def aside(self) -> dict[Change, Worth]:
        """What each pending change takes from each form."""
        return _set_aside(self.worth_of, self.quantities or {}, self.pending)

    def _worth_and_minimums(self) -> tuple[Worth, Minimums]:
        quantities = self.quantities or {}
        worth = self.worth_of(quantities)
        for each in self.aside.values():
            worth -= each
        has_minimums = self._balances[-1].is_collateral or self.pending
        return worth, self.priced.market().minimums if has_minimums else Minimums()

    def _revalue(self, at: dt.datetime, label: str) -> None:
        if not self.facts:
            return
        worth, minimums = self._worth_and_minimums()
        if (worth, minimums) != (self.facts[-1].worth, self.facts[-1].minimums):
            self.facts.append(Revalued(at, worth, label, minimums))

    def _take_balance(self, balance: ReportedBalance) -> None:
        moved = movements(self.quantities or {}, balance.quantities)
        self._balances.append(balance)
        self.quantities = balance.quantities
        redeemed = self._redeemed(moved, AsOf.of(balance.at).day)
        self._strike(balance.at, balance.label, cents(redeemed + self._show_changes(moved, balance.at)))

    def _strike(self, at: dt.datetime, label: str, cash_for_bonds: int = 0) -> None:
        worth, minimums = self._worth_and_minimums()
        self.facts.append(BalanceStruck(at, worth.total, label, worth, minimums, cash_for_bonds))

    def _redeemed(self, moved: Quantities, day: dt.date) -> float:
        """The par of what has matured and gone."""
        gone = {name: -par for name, par in outgoing(moved).items() if name != CASH}
        return sum(par for name, par in gone.items() if self.priced.market().has_matured(name, day))

    def _show_changes(self, moved: dict[str, float], at: dt.datetime) -> float:
        """Ticks off the changes that a balance shows, and returns the cash that those were still to bring."""
        wired = min(self._wired, max(moved.get(CASH, 0), 0))
        self._wired -= wired
        moved[CASH] = moved.get(CASH, 0) - wired
        awaited = {key: max(legs.get(CASH, 0), 0) for key, legs in self.pending.items()}
        whole = exactly_shown(self.pending, moved)
        for key in whole:
            moved |= dict.fromkeys(self.pending[key], 0)
            self.pending[key] = {}
        for key, legs in list(self.pending.items()):  # the oldest first
            net_off(legs, moved)
            if not outgoing(legs):
                del self.pending[key]
                self.shown[key] = at
        if not self.pending:
            self._wired = 0
        return sum(cash for key, cash in awaited.items() if key not in self.pending)
