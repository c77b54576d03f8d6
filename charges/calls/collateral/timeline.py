"""An account's collateral through time, as facts for its cash. Pure, like the cash itself.

Each balance is valued at the prices of the cycle before it, as the balance that it follows was. So their difference is
what has come or gone, and a move in prices pays no call.
"""

import datetime as dt
from collections.abc import Callable, Collection, Mapping, Sequence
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
    is_doubted: bool = False  # it is suspect, and these are the quantities that it counts for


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


def _as_cash(quantities: Quantities, redeemed: Collection[str]) -> dict[str, float]:
    """The quantities, with the par of each redeemed Treasury moved into the cash."""
    found: dict[str, float] = {}
    for name, quantity in quantities.items():
        counted_as = CASH if name in redeemed else name
        found[counted_as] = round(found.get(counted_as, 0) + quantity, 6)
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
        securities = self.counted.keys() - {CASH}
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

    @property
    def redeemed(self) -> frozenset[str]:
        """The Treasuries that have matured between the latest balance and the last cycle, and so count as cash."""
        securities = (self.quantities or {}).keys() - {CASH}
        has_had_a_cycle = bool(self.priced.label)
        if not securities or not has_had_a_cycle:
            return frozenset()
        return self.priced.market().redeemed(securities, AsOf.of(self._balances[-1].at).day)

    @property
    def counted(self) -> Quantities:
        """The latest balance, with its redeemed Treasuries as cash."""
        return _as_cash(self.quantities or {}, self.redeemed)

    @property
    def counted_pending(self) -> dict[Change, Quantities]:
        """The pending changes. One that was to take out a Treasury that has been redeemed takes its cash."""
        redeemed = self.redeemed
        return {key: _as_cash(legs, redeemed & outgoing(legs).keys()) for key, legs in self.pending.items()}

    def worth_of(self, quantities: Quantities) -> Worth:
        if quantities.keys() <= {CASH}:
            return Worth.of_cash(cents(quantities.get(CASH, 0)))
        return self.priced.market().value(self.account, quantities, self.priced.requirement).worth

    @property
    def aside(self) -> dict[Change, Worth]:
        """What each pending change takes from each form."""
        return _set_aside(self.worth_of, self.counted, self.counted_pending)

    def _worth_and_minimums(self) -> tuple[Worth, Minimums]:
        worth = self.worth_of(self.counted)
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
        day = AsOf.of(balance.at).day
        matured = self._matured_and_gone(moved, day)
        already_cash = self.redeemed
        newly_cash = {name: par for name, par in matured.items() if name not in already_cash}
        valued = {name: par for name, par in newly_cash.items() if self.worth_of({name: par}).total}
        worthless = sum(par for name, par in newly_cash.items() if name not in valued)
        redemption = self._gain_on_redeeming(valued) if valued else None
        self._leave_out_proceeds(moved, matured)
        self._balances.append(balance)
        self.quantities = balance.quantities
        self._strike(balance.at, balance.label, cents(worthless + self._show_changes(moved, balance.at)), redemption)

    def _gain_on_redeeming(self, matured: Quantities) -> Worth:
        """What the latest balance would gain if this par were cash. What is set aside to go out gains nothing."""
        staying = with_legs(self.counted, *map(outgoing, self.counted_pending.values()))
        redeemed = {name: min(par, staying[name]) for name, par in matured.items()}
        legs = {name: -par for name, par in redeemed.items()} | {CASH: sum(redeemed.values())}
        return self.worth_of(with_legs(staying, legs)) - self.worth_of(staying)

    def _strike(self, at: dt.datetime, label: str, cash_for_bonds: int = 0, redemption: Worth | None = None) -> None:
        worth, minimums = self._worth_and_minimums()
        self.facts.append(
            BalanceStruck(
                at, worth.total, label, worth, minimums, cash_for_bonds, redemption, self._balances[-1].is_doubted
            )
        )

    def _matured_and_gone(self, moved: Quantities, day: dt.date) -> dict[str, float]:
        """The par of each security that has matured and gone."""
        gone = {name: -par for name, par in outgoing(moved).items() if name != CASH}
        return {name: par for name, par in gone.items() if self.priced.market().has_matured(name, day)}

    def _leave_out_proceeds(self, moved: dict[str, float], matured: Quantities) -> None:
        """Takes a redemption's proceeds out of the cash that moved, or they would hide a change that drew on them."""
        legs = [outgoing(each) for each in self.pending.values()]
        proceeds = sum(max(par + sum(each.get(name, 0) for each in legs), 0) for name, par in matured.items())
        cash_to_leave = -sum(each.get(CASH, 0) for each in legs)
        were_kept = moved.get(CASH, 0) + cash_to_leave >= proceeds  # and not paid to the member
        if proceeds and were_kept:
            moved[CASH] = round(moved.get(CASH, 0) - proceeds, 6)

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
