"""An account's collateral through time, as facts for its cash. Pure, like the cash itself.

Each balance is valued at the prices of the cycle before it, as the balance that it follows was. So their difference is
what has come or gone, and a move in prices pays no call. Every fact is net of what movements have set aside, so the
balance that shows one go is no fall.
"""

import datetime as dt
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic

from charges.calls.ledger.facts import BalanceStruck, Revalued
from charges.calls.movements.legs import outgoing, with_legs
from charges.calls.movements.matching import Amounts, Awaited, Key, Matcher
from charges.calls.movements.wires import Wire
from charges.engine.deposits.collateral import CASH, Market, Quantities
from charges.engine.deposits.worth import Minimums, Worth
from margin_admin.clock import AsOf
from margin_admin.units import cents

Valuer = Callable[[Quantities], Worth]
_MOMENT = dt.timedelta(microseconds=1)


@dataclass(frozen=True)
class ReportedBalance:
    at: dt.datetime
    quantities: Quantities
    label: str
    is_collateral: bool = False  # and not an amount of the deposits feed
    is_doubted: bool = False  # it is suspect, and these are the quantities that it counts for
    is_a_suspect_fall: bool = False  # or repeats one. It counts as it is, but is no evidence of a movement


@dataclass(frozen=True)
class CyclePrices:
    """A cycle, with the market that values collateral from then on. That is loaded only if it is needed."""

    at: dt.datetime
    market: Callable[[], Market]
    requirement: int
    label: str


@dataclass(frozen=True)
class ApprovedMovement(Generic[Key]):
    """A movement, which a balance can show from `at`. The bank's debit stands for its asking and approval if sooner."""

    key: Key
    legs: Quantities
    asked_at: dt.datetime
    approved_at: dt.datetime
    paid_at: dt.datetime | None = None

    @property
    def at(self) -> dt.datetime:
        return min(self.asked_at, self.paid_at - _MOMENT) if self.paid_at else self.asked_at

    @property
    def set_aside_at(self) -> dt.datetime:
        return min(self.approved_at, self.paid_at or self.approved_at)


@dataclass(frozen=True)
class UnapprovedRequest(Generic[Key]):
    """A request for a return or substitution that is pending, or was until `dropped_at`. It sets nothing aside."""

    key: Key
    legs: Quantities
    at: dt.datetime
    dropped_at: dt.datetime | None = None


@dataclass(frozen=True)
class _Dropping(Generic[Key]):
    at: dt.datetime
    key: Key


@dataclass(frozen=True)
class _Approval(Generic[Key]):
    at: dt.datetime
    key: Key


Event = ReportedBalance | CyclePrices | ApprovedMovement[Key] | UnapprovedRequest[Key] | Wire


def _in_cents(quantities: Quantities) -> Amounts:
    return Amounts({name: cents(quantity) for name, quantity in quantities.items()})


def _in_dollars(amounts: Amounts) -> dict[str, float]:
    return {name: amount / 100 for name, amount in amounts.items() if amount}


def _as_cash(quantities: Quantities, redeemed: Collection[str]) -> dict[str, float]:
    """The quantities, with the par of each redeemed Treasury moved into the cash."""
    found: dict[str, float] = {}
    for name, quantity in quantities.items():
        counted_as = CASH if name in redeemed else name
        found[counted_as] = round(found.get(counted_as, 0) + quantity, 6)
    return found


def _set_aside(worth_of: Valuer, quantities: Quantities, pending: Mapping[Key, Quantities]) -> dict[Key, Worth]:
    """What each movement takes from each form. What it would add counts only when a balance shows it."""
    found = {}
    for key, legs in pending.items():
        after = with_legs(quantities, legs)
        found[key] = (worth_of(quantities) - worth_of(after)).above_zero
        quantities = after
    return found


@dataclass
class CollateralTimeline(Generic[Key]):
    """Turns one account's balances, cycles and approved movements into `facts` for its ledger."""

    account: str
    priced: CyclePrices
    quantities: Quantities | None = None  # of the latest balance
    facts: list[BalanceStruck | Revalued] = field(default_factory=list)
    _balances: list[ReportedBalance] = field(default_factory=list)
    _movements: list[Key] = field(default_factory=list)
    _matcher: Matcher[Key] = field(default_factory=Matcher)
    _unmatched: Amounts = field(default_factory=Amounts)  # what has moved since the last balance that is not in doubt

    def take(self, events: Sequence[Event[Key]]) -> None:
        """Takes the events in order of time, and those of one instant in the order given."""
        every: list[Event[Key] | _Approval[Key] | _Dropping[Key]] = [*events]
        for each in events:
            if isinstance(each, ApprovedMovement):
                every.append(_Approval(each.set_aside_at, each.key))
            elif isinstance(each, UnapprovedRequest) and each.dropped_at:
                every.append(_Dropping(each.dropped_at, each.key))
        for event in sorted(every, key=lambda event: event.at):
            if isinstance(event, ReportedBalance):
                self._take_balance(event)
            elif isinstance(event, CyclePrices):
                self._take_cycle(event)
            elif isinstance(event, ApprovedMovement):
                self._take_request(event)
            elif isinstance(event, _Approval):
                self._take_approval(event)
            elif isinstance(event, UnapprovedRequest):
                self._matcher.awaited[event.key] = Awaited(event.key, _in_cents(event.legs), is_only_asked=True)
            elif isinstance(event, _Dropping):
                self._matcher.awaited.pop(event.key, None)
            else:
                self._matcher.wires.take_payment(event)

    @property
    def pending(self) -> dict[Key, Quantities]:
        """What no balance has shown of each approved return and substitution."""
        awaited = self._matcher.awaited.values()
        return {each.key: _in_dollars(each.left) for each in awaited if each.is_approved and not each.is_deposit}

    @property
    def shown(self) -> dict[Key, dt.datetime | None]:
        """The time of the balance that completed each movement, if one has."""
        return {key: self._matcher.shown_at.get(key) for key in self._movements}

    @property
    def is_collateral(self) -> bool:
        """Whether the latest balance is of the collateral feed."""
        return bool(self._balances) and self._balances[-1].is_collateral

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
            self._strike(cycle.at + _MOMENT, self._balances[-1].label)

    def _unpriced(self) -> list[str]:
        has_had_a_cycle = bool(self.priced.label)
        if not has_had_a_cycle or not self.quantities:
            return []
        securities = self.counted.keys() - {CASH}
        return [name for name in securities if not self.priced.market().prices(name)]

    def _take_request(self, movement: ApprovedMovement[Key]) -> None:
        # A bank that gives only the day can seem to have paid before the asking. No balance before that must show it.
        debited_at = movement.paid_at and max(movement.paid_at, movement.asked_at)
        self._matcher.awaited[movement.key] = Awaited(movement.key, _in_cents(movement.legs), debited_at)
        self._movements.append(movement.key)

    def _take_approval(self, approval: _Approval[Key]) -> None:
        if awaited := self._matcher.awaited.get(approval.key):
            awaited.is_approved = True
            self._revalue(approval.at, f"{approval.key}, set aside")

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
    def counted_pending(self) -> dict[Key, Quantities]:
        """The pending movements. One that was to take out a Treasury that has been redeemed takes its cash."""
        return self._as_counted(self.pending)

    def _as_counted(self, pending: Mapping[Key, Quantities]) -> dict[Key, Quantities]:
        redeemed = self.redeemed
        return {key: _as_cash(legs, redeemed & outgoing(legs).keys()) for key, legs in pending.items()}

    def worth_of(self, quantities: Quantities) -> Worth:
        if quantities.keys() <= {CASH}:
            return Worth.of_cash(cents(quantities.get(CASH, 0)))
        return self.priced.market().value(self.account, quantities, self.priced.requirement).worth

    @property
    def aside(self) -> dict[Key, Worth]:
        """What each pending movement takes from each form."""
        return _set_aside(self.worth_of, self.counted, self.counted_pending)

    def _valuation(self, pending: Mapping[Key, Quantities]) -> tuple[Worth, Minimums, int]:
        """What the balance counts for, the minimums that it must meet, and how much of it is set aside."""
        counted = self.counted
        whole = worth = self.worth_of(counted)
        for each in _set_aside(self.worth_of, counted, self._as_counted(pending)).values():
            worth -= each
        has_minimums = self.is_collateral or any(legs.keys() - {CASH} for legs in pending.values())
        return worth, self.priced.market().minimums if has_minimums else Minimums(), whole.total - worth.total

    def _revalue(self, at: dt.datetime, label: str, pending: Mapping[Key, Quantities] | None = None) -> None:
        if not self.facts:
            return
        worth, minimums, set_aside = self._valuation(self.pending if pending is None else pending)
        if (worth, minimums) != (self.facts[-1].worth, self.facts[-1].minimums):
            self.facts.append(Revalued(at, worth, label, minimums, set_aside))

    def _take_balance(self, balance: ReportedBalance) -> None:
        moved = _in_cents(balance.quantities)
        moved.subtract(_in_cents(self.quantities or {}))
        matured = self._matured_and_gone(_in_dollars(moved), AsOf.of(balance.at).day)
        already_cash = self.redeemed
        newly_cash = {name: par for name, par in matured.items() if name not in already_cash}
        valued = {name: par for name, par in newly_cash.items() if self.worth_of({name: par}).total}
        redemption = self._gain_on_redeeming(valued) if valued else None
        self._leave_out_proceeds(moved, matured)
        if self._balances and balance.is_collateral != self.is_collateral:
            self._count_the_rest_as_cash(moved)
        self._unmatched.update(moved)
        if balance.is_a_suspect_fall:
            self._matcher.show_debits(balance.at, self._unmatched)
        elif not balance.is_doubted:
            self._show_movements(balance.at)
        self._balances.append(balance)
        self.quantities = balance.quantities
        self._strike(balance.at, balance.label, redemption)

    def _show_movements(self, at: dt.datetime) -> None:
        """Ticks off what a balance shows. What went unapproved is set aside just before, so as to be no fall."""
        pending = self.pending
        left_unapproved = self._matcher.show(at, self._unmatched, self._value_of)
        self._unmatched = Amounts()
        for key, part in left_unapproved.items():
            pending[key] = _in_dollars(part)
            self._revalue(at - _MOMENT, f"{key}, which left before its approval", pending)

    def _value_of(self, amounts: Amounts) -> int:
        return self.worth_of(_in_dollars(amounts)).total

    def _count_the_rest_as_cash(self, moved: Amounts) -> None:
        """The deposits feed gives only a total. So across a change of feed, securities stand for that feed's cash."""
        named = {name for each in self._matcher.awaited.values() for name in each.left}
        if not named:
            return
        rest = Amounts({name: moved.pop(name) for name in moved.keys() - named - {CASH}})
        moved[CASH] += self._value_of(+rest) - self._value_of(-rest)

    def _gain_on_redeeming(self, matured: Quantities) -> Worth:
        """What the latest balance would gain if this par were cash. What is set aside to go out gains nothing."""
        staying = with_legs(self.counted, *map(outgoing, self.counted_pending.values()))
        redeemed = {name: min(par, staying[name]) for name, par in matured.items()}
        legs = {name: -par for name, par in redeemed.items()} | {CASH: sum(redeemed.values())}
        return self.worth_of(with_legs(staying, legs)) - self.worth_of(staying)

    def _strike(self, at: dt.datetime, label: str, redemption: Worth | None = None) -> None:
        worth, minimums, set_aside = self._valuation(self.pending)
        is_doubted = self._balances[-1].is_doubted
        self.facts.append(
            BalanceStruck(
                at,
                worth.total,
                label,
                worth,
                minimums,
                redemption=redemption,
                is_doubted=is_doubted,
                set_aside=set_aside,
            )
        )

    def _matured_and_gone(self, moved: Quantities, day: dt.date) -> dict[str, float]:
        """The par of each security that has matured and gone."""
        gone = {name: -par for name, par in outgoing(moved).items() if name != CASH}
        return {name: par for name, par in gone.items() if self.priced.market().has_matured(name, day)}

    def _leave_out_proceeds(self, moved: Amounts, matured: Quantities) -> None:
        """Takes a redemption's proceeds out of the cash that moved, or they would hide a movement that drew on them."""
        if not matured:
            return
        legs = [outgoing(each) for each in self.pending.values()]
        proceeds = sum(max(par + sum(each.get(name, 0) for each in legs), 0) for name, par in matured.items())
        cash_to_leave = -sum(each.get(CASH, 0) for each in legs)
        were_kept = moved[CASH] + cents(cash_to_leave) >= cents(proceeds)  # and not paid to the member
        if were_kept:
            moved[CASH] -= cents(proceeds)
