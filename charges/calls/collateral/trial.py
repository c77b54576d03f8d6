"""A deposit, return or substitution, tried against an account as it stands. Nothing is stored."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from charges.calls.collateral.on_deposit import FormTest, OnDeposit, on_deposit, tests_of
from charges.calls.doubts import left_out
from charges.calls.lifecycle.holds import accounts_with_suspects, run_to_come
from charges.calls.movements.legs import DEPOSIT, describe_leg, incoming, kind_of, outgoing, with_legs
from charges.engine.arrays import texts
from charges.engine.deposits.collateral import CASH, Quantities, Valuation
from charges.feeds.readers.security_names import as_listed
from charges.feeds.store.book import current_book
from margin_admin.clock import today
from margin_admin.errors import Fault, Refusal, refuse_if
from margin_admin.units import Unit, cents, dollars, show

# The layers above add their own reasons why an account, given by its code, can take nothing out.
OTHER_BARS: list[Callable[[str], Iterable[str]]] = []


def legs_of(rows: Iterable[tuple[str, Decimal]]) -> dict[str, float]:
    """Checks pairs of a security and a quantity, and returns them as legs. A negative one goes back to the member."""
    rows = [(name.strip().upper(), quantity) for name, quantity in rows]
    known = current_book().reference.securities["security"]
    spellings = as_listed(texts([name for name, _ in rows if name != CASH]), known)
    listed = {CASH, *known}
    legs: dict[str, float] = {}
    faults = []
    for typed, quantity in rows:
        name = spellings.get(typed, typed)
        if name not in listed:
            faults.append(Fault(f"The security {typed} is unknown.", value=typed, remedy="Give a CUSIP, or CASH."))
        elif name in legs:
            faults.append(Fault(f"{name} is named twice.", value=typed, remedy="Give its net quantity once."))
        elif not quantity:
            faults.append(Fault(f"Enter a quantity of {name} other than 0.", value=typed))
        legs[name] = float(quantity)
    refuse_if(faults)
    if not legs:
        raise Refusal("Enter something to deposit, or to take back.")
    return legs


def bars_to_any_return(held: OnDeposit, for_member: bool = False) -> Iterator[str]:
    """Each reason why nothing can be taken out of the account now. A member is told only of open calls."""
    account = held.account.pk
    if held.standing.open_calls:
        yield f"{account} has an open call, so nothing can be returned."
    if for_member:
        return
    if account in accounts_with_suspects():
        yield f"Suspect data bears on {account}, so nothing can be returned until that is settled."
    if out_of_date := left_out.bar_to_returns(held.account):
        yield out_of_date
    if awaited := run_to_come(held.account.division):
        yield awaited
    for bars in OTHER_BARS:
        yield from bars(account)


@dataclass(frozen=True)
class Trial:
    """One movement of one account's collateral, with the tests before and after it."""

    held: OnDeposit
    legs: Quantities
    for_member: bool  # who is not to learn of a call in review, or of suspect data

    @classmethod
    def of(cls, account: str, legs: Quantities, for_member: bool = False) -> "Trial":
        (held,) = on_deposit([account], for_member, also=legs)
        return cls(held, legs, for_member)

    @property
    def kind(self) -> str:
        return kind_of(self.legs)

    @cached_property
    def before(self) -> list[FormTest]:
        return self.held.tests if self.kind == DEPOSIT else tests_of(self.held.must_remain, self.held.confirmed)

    @cached_property
    def after(self) -> list[FormTest]:
        change = self.held.after(self.legs) - self.held.confirmed
        return [
            FormTest(test.name, test.needed, test.held + more)
            for test, more in zip(self.before, change.each, strict=True)
        ]

    @cached_property
    def valuation(self) -> Valuation:
        """The value of what would be held after the movement."""
        return self.held.value(with_legs(self.held.free, self.legs))

    @property
    def returned(self) -> Decimal:
        """The market value that it takes out, less that which it brings in. What goes unpriced is taken at par."""
        going = self.held.value({name: -quantity for name, quantity in outgoing(self.legs).items()})
        coming = self.held.value(incoming(self.legs))
        taken = sum(each.market_value or cents(each.quantity) for each in going.holdings)
        brought = sum(each.market_value or 0 for each in coming.holdings)
        return dollars(max(taken - brought, 0))

    @property
    def overdrawn(self) -> list[str]:
        """The holdings of which it would take more than is free."""
        return [name for name, quantity in outgoing(self.legs).items() if -quantity > self.held.free.get(name, 0)]

    @cached_property
    def obstacles(self) -> list[str]:
        """Why it cannot be asked for or approved. A deposit may leave a shortfall, since it only lessens it."""
        coming = {each.security: each for each in self.valuation.holdings if self.legs.get(each.security, 0) > 0}
        found = []
        for name, holding in coming.items():
            reason = "matured" if holding.maturity and holding.maturity <= today() else holding.worthless
            if reason:
                found.append(f"{name} would be worth nothing: {reason}.")
        if self.kind != DEPOSIT:
            found += self._obstacles_to_taking_out()
        return found

    def _obstacles_to_taking_out(self) -> Iterator[str]:
        account, free = self.held.account.pk, self.held.free
        yield from bars_to_any_return(self.held, self.for_member)
        for name in self.overdrawn:
            yield f"{account} has only {describe_leg(name, free.get(name, 0))} available to take back."
        if not self.overdrawn:
            yield from self._failed_tests()
        if self.legs.keys() == {CASH} and -cents(self.legs[CASH]) > self.held.most_cash:
            yield f"At most {show(dollars(self.held.most_cash), Unit.DOLLARS)} can be returned from {account}."

    def _failed_tests(self) -> Iterator[str]:
        for test in self.after:
            if test.room < 0:
                short = show(dollars(-test.room), Unit.DOLLARS)
                yield f"It would leave {self.held.account.pk} {short} short in {test.name.removeprefix('In ')}."
