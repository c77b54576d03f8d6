"""What pledged collateral counts for after its haircuts, a mortgage pool's among them. See docs/collateral.md.

`Market._holding` applies each haircut, and `Market._concentration` another on pools and agencies over their limit.
Runs, the ledger and a member's trial all value it here, in whole cents. For a margined pool, see `var.fixed_income`.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from charges.engine.arrays import rows_of, taken
from charges.engine.cents import share_out
from charges.engine.dates import add_years
from charges.engine.deposits.worth import Minimums, Worth
from charges.engine.inputs import UNIT_TYPES, Reference
from margin_admin.units import cents
from parameters.schedules.rules.collateral import BAND_STARTS, Collateral

CASH = "CASH"
Quantities = Mapping[str, float]  # par by security, and dollars of CASH
TREASURIES = ("treasury", "tips")
_CONCENTRATED = {"agency": "Agencies", "mortgage": "Mortgage pools"}
_STRIPS = "strips"


@dataclass(frozen=True)
class Holding:
    """One pledged security, or the cash, with its haircuts."""

    security: str
    type: str  # a security's, or "cash"
    quantity: float
    market_value: int | None  # None if it has no price, or is a pool with no factor
    rate: float = 0.0  # the schedule's haircut
    haircut: int = 0
    concentration: int = 0  # the further haircut above the concentration limit
    over_limit: int = 0  # what one agency has above its limit
    worthless: str = ""  # why, if it is
    maturity: dt.date | None = None
    price: float | None = None
    priced_at: dt.datetime | None = None
    agency: str = ""
    is_own: bool = False
    factor: float | None = None

    @property
    def value(self) -> int:
        return (self.market_value or 0) - self.haircut - self.concentration - self.over_limit

    @property
    def is_redeemed(self) -> bool:
        """Whether it is a Treasury that has matured since the balance, and counts as cash."""
        return self.type == "cash" and self.security != CASH


@dataclass(frozen=True)
class Limit:
    """A cap on one kind of collateral, and how much of it is used."""

    name: str
    measure: str
    most: int
    used: int

    @property
    def room(self) -> int:
        """What is left under the limit: negative if it is exceeded."""
        return self.most - self.used


@dataclass(frozen=True)
class Valuation:
    holdings: list[Holding]
    limits: list[Limit]

    @cached_property
    def worth(self) -> Worth:
        cash = sum(each.value for each in self.holdings if each.type == "cash")
        treasuries = sum(each.value for each in self.holdings if each.type in TREASURIES)
        return Worth(sum(each.value for each in self.holdings), cash, cash + treasuries)


class Market:
    """The prices and the schedule of one cycle. `prices` has the latest row of each security that is to be valued."""

    def __init__(
        self, day: dt.date, schedule: Collateral, reference: Reference, prices: pl.DataFrame, names: pl.Series
    ) -> None:
        self.day = day
        self.schedule = schedule
        self._rates: dict[str, tuple[float, ...]] = {row.kind: row.by_band for row in schedule.haircuts}
        self._band_starts = [add_years(day, years) for years in BAND_STARTS[1:]]
        securities = reference.securities
        described = taken(securities, rows_of(names, securities["security"])).drop("security")
        quoted = taken(prices[["as_of", "price", "factor", "factor_at"]], rows_of(names, prices["security"]))
        self._securities = dict(zip(names, described.hstack(quoted).iter_rows(named=True), strict=True))
        self._member_of = dict(reference.accounts[["account", "member"]].iter_rows())
        self._family_of = dict(reference.members[["member", "family"]].iter_rows())

    @property
    def minimums(self) -> Minimums:
        schedule = self.schedule
        cap = None if schedule.cash_cap is None else cents(schedule.cash_cap)
        return Minimums(schedule.cash_share, cap, schedule.treasury_share)

    def prices(self, name: str) -> bool:
        """Whether that security has a price and, if it is a pool, a factor."""
        security = self._securities[name]
        return security["price"] is not None and not _lacks_its_factor(security)

    def has_matured(self, name: str, day: dt.date) -> bool:
        maturity = self._securities[name]["maturity"]
        return bool(maturity and maturity <= day)

    def redeemed(self, names: Iterable[str], balance_day: dt.date) -> frozenset[str]:
        """The Treasuries among these that have matured since a balance of that day. A later balance has their cash."""
        treasuries = [name for name in names if name != CASH and self._securities[name]["type"] in TREASURIES]
        matured = [name for name in treasuries if self.has_matured(name, self.day)]
        return frozenset(name for name in matured if not self.has_matured(name, balance_day))

    def value(
        self, account: str, quantities: Quantities, requirement: int, redeemed: Collection[str] = ()
    ) -> Valuation:
        """Value an account's collateral: each holding less its haircut, and then the limits on pools and agencies.

        The `redeemed` Treasuries count as cash, at par.
        """
        member = self._member_of[account]
        holdings = {}
        for name, quantity in sorted(quantities.items()):
            if quantity and name in redeemed:
                maturity = self._securities[name]["maturity"]
                holdings[name] = Holding(name, "cash", quantity, cents(quantity), maturity=maturity)
            elif quantity:
                holdings[name] = self._holding(name, quantity, member)
        limits = [self._concentration(kind, holdings, requirement) for kind in _CONCENTRATED]
        by_agency = defaultdict[str, list[str]](list)
        for each in _counting(holdings, "agency"):
            by_agency[each.agency].append(each.security)
        for agency in sorted(by_agency):
            limits.append(self._one_agency(agency, by_agency[agency], holdings, requirement))
        return Valuation(sorted(holdings.values(), key=lambda each: each.type != "cash"), limits)

    def _holding(self, name: str, quantity: float, member: str) -> Holding:
        """One holding at market value, with its haircut applied: the rate for its kind, or all if it is worthless."""
        if name == CASH:
            return Holding(name, "cash", quantity, cents(quantity))
        security = self._securities[name]
        market_value = _market_value(security, quantity)
        is_own = self._is_member_or_affiliate(security["issuer"], member)
        worthless = self._why_worthless(security, is_own)
        rate = 1.0 if worthless else self._haircut_rate(security, is_own)
        return Holding(
            name,
            security["type"] or "",
            quantity,
            market_value,
            rate,
            _part(market_value or 0, rate),
            worthless=worthless,
            maturity=security["maturity"],
            price=security["price"],
            priced_at=security["as_of"],
            agency="" if security["category"] in (None, _STRIPS) else security["category"],
            is_own=is_own,
            factor=None if _lacks_its_factor(security) else security["factor"],
        )

    def _is_member_or_affiliate(self, issuer: str | None, member: str) -> bool:
        family = self._family_of.get(member)
        return issuer == member or bool(family and issuer and self._family_of.get(issuer) == family)

    def _why_worthless(self, security: dict[str, Any], is_own: bool) -> str:
        if self._kind(security) not in self._rates:
            return "not accepted"
        if security["maturity"] and security["maturity"] <= self.day:
            return "matured"
        if security["type"] == "agency" and is_own:
            return "issued by the member or its family"
        if security["price"] is None:
            return "no price"
        return "no factor" if _lacks_its_factor(security) else ""

    def _kind(self, security: dict[str, Any]) -> str:
        has_a_year_left = not security["maturity"] or security["maturity"] >= self._band_starts[0]
        is_a_zero = security["category"] == _STRIPS or (security["coupon"] == 0 and has_a_year_left)
        if is_a_zero and security["type"] in ("treasury", "agency"):
            return f"{security['type']}_zero"
        return security["type"] or ""

    def _haircut_rate(self, security: dict[str, Any], is_own: bool) -> float:
        """The haircut for its kind and maturity. A mortgage pool of the member's family takes at least `own_pool`."""
        maturity = security["maturity"] or dt.date.max  # with none, the longest band
        band = sum(maturity >= start for start in self._band_starts)
        rate = self._rates[self._kind(security)][band]
        if security["type"] == "mortgage" and is_own:
            return max(self.schedule.own_pool, rate)
        return rate

    def _concentration(self, kind: str, holdings: dict[str, Holding], requirement: int) -> Limit:
        """Apply the concentration limit to agencies or mortgage pools: a higher haircut on an equal part of each."""
        schedule = self.schedule
        counted = _counting(holdings, kind)
        used = sum(each.market_value or 0 for each in counted)
        limit = Limit(_CONCENTRATED[kind], "Market value", _part(requirement, schedule.concentration_limit), used)
        if limit.room >= 0 or not counted:
            return limit
        share_over = -limit.room / used
        for each in counted:
            if each.is_own:
                higher = max(schedule.own_pool_concentrated, each.rate)
            else:
                higher = min(each.rate * schedule.concentration_multiple, 1)
            further = _part(each.market_value or 0, share_over * (higher - each.rate))
            holdings[each.security] = replace(each, concentration=min(further, each.value))
        return limit

    def _one_agency(self, agency: str, names: list[str], holdings: dict[str, Holding], requirement: int) -> Limit:
        """Apply the limit on one agency: what is over it comes off that agency's holdings, in proportion."""
        values = np.array([holdings[name].value for name in names])
        most = _part(requirement, self.schedule.agency_limit)
        label = f"One agency: {agency}" if agency else "Agencies with no category, as one"
        limit = Limit(label, "Value after haircuts", most, int(values.sum()))
        if limit.room < 0:
            parts = share_out(np.array([-limit.room]), np.zeros(len(names), dtype=np.intp), values)
            for name, part in zip(names, parts.tolist(), strict=True):
                holdings[name] = replace(holdings[name], over_limit=part)
        return limit


def _counting(holdings: dict[str, Holding], kind: str) -> list[Holding]:
    return [each for each in holdings.values() if each.type == kind and not each.worthless]


def _lacks_its_factor(security: dict[str, Any]) -> bool:
    """Whether it is a pool that has never had a factor, and so may be all but paid off. A TIPS is safe at 1."""
    return security["type"] == "mortgage" and security["factor_at"] is None


def _market_value(security: dict[str, Any], quantity: float) -> int | None:
    if security["price"] is None or _lacks_its_factor(security):
        return None
    per_unit = 1 if security["type"] in UNIT_TYPES else security["factor"] / 100
    return cents(round(quantity * security["price"] * per_unit, 6))


def _part(amount: int, share: float) -> int:
    """That share of an amount, in cents. A half goes up, also where binary arithmetic leaves it a hair short."""
    return int(amount * share + 0.5 + 1e-6)


def quantities_by_account(rows: pl.DataFrame) -> dict[str, dict[str, float]]:
    """Each account's quantity of each security, from the collateral feed's rows. Lots add up."""
    found = defaultdict[str, dict[str, float]](dict)
    for account, security, quantity in rows[["account", "security", "quantity"]].iter_rows():
        found[account][security] = round(found[account].get(security, 0) + quantity, 6)
    return found
