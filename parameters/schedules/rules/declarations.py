"""Entries that hold for a span of dates, each by itself."""

import datetime as dt
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from pydantic import field_validator

from margin_admin.errors import Fault
from margin_admin.units import Unit
from members.terms import DIVISIONS, FIXED_INCOME_DIVISIONS, GSD, NSCC
from parameters.schedules.base import INTRADAY_FILING, LARGEST, About, Declaration
from parameters.schedules.rules.liquidity import Code


class Span(Declaration):
    until: Annotated[dt.date, About("Until", help="The last day on which it holds.")]

    def last_day(self) -> dt.date:
        return self.until


def _lowered(label: str, unit: Unit, at_least: float) -> About:
    help = "Blank keeps the usual threshold."
    return About(label, unit, help, published=True, at_least=at_least, bound_filing=INTRADAY_FILING)


class VolatileMarket(Span):
    key = "volatile_market"
    title = "Volatile market"
    divisions = FIXED_INCOME_DIVISIONS
    notice_days = 1
    starts_on_approval = False

    until: Annotated[dt.date, About("Until", help="The last day on which it holds.", published=True)]
    dollar_threshold: Annotated[float | None, _lowered("Dollar threshold", Unit.DOLLARS, 250_000)] = None
    percent_threshold: Annotated[float | None, _lowered("Percentage threshold", Unit.FRACTION, 0.05)] = None
    ignore_coverage: Annotated[bool, About("Drop the third Parameter Break", published=True)] = False
    coverage_target: Annotated[float | None, _lowered("Coverage target", Unit.FRACTION, 0)] = None
    accounts: Annotated[tuple[Code, ...], About("Accounts", help="Blank is every account. Never published.")] = ()
    participant: Annotated[
        Code | None, About("Segregated participant", help="Blank is every portfolio. Never published.")
    ] = None


class VolatilityEvent(Declaration):
    key = "volatility_event"
    title = "Volatility event"
    divisions = FIXED_INCOME_DIVISIONS

    name: Annotated[str, About("Event", help="Such as a rate decision or an election.")] = ""
    day: Annotated[dt.date, About("Day of the event")]
    rate: Annotated[float, About("Rate", Unit.FRACTION, "Of the VaR Charge.", at_least=0.10, at_most=0.30)]
    lead_days: Annotated[int, About("Charged from", Unit.BUSINESS_DAYS, "Before the event.", at_most=20)] = 2

    def last_day(self) -> dt.date:
        return self.day


class PortfolioEntry(Span):
    account: Annotated[Code, About("Account")]
    participant: Annotated[Code | None, About("Participant", help="For a sponsored or segregated account.")] = None
    amount: float


class Special(PortfolioEntry):
    key = "special"
    title = "Special charge"
    divisions = DIVISIONS

    amount: Annotated[float, About("Amount", Unit.DOLLARS, above=0)]


class BlackoutPeriod(PortfolioEntry):
    key = "blackout_period"
    title = "Blackout period adjustment"
    divisions = (GSD,)

    amount: Annotated[float, About("Amount", Unit.DOLLARS, "Negative lowers the requirement.", at_least=-LARGEST)]


class ActivityException(Span):
    key = "activity_exception"
    title = "Exception to the activity limit"
    divisions = (GSD,)

    member: Annotated[Code, About("Sponsoring Member")]


class Waivable(NamedTuple):
    label: str
    divisions: tuple[str, ...]


WAIVABLE = {
    "excess_capital_premium": Waivable("Excess Capital Premium", DIVISIONS),
    "mla": Waivable("MLA Charge", DIVISIONS),
    "backtesting": Waivable("Backtesting Charge", DIVISIONS),
    "coverage": Waivable("Coverage component", (NSCC,)),
    "holiday": Waivable("Holiday Charge", FIXED_INCOME_DIVISIONS),
    "volatility_event": Waivable("Volatility event", FIXED_INCOME_DIVISIONS),
    "portfolio_differential": Waivable("Portfolio Differential Charge", (GSD,)),
    "margin_differential": Waivable("Margin requirement differential", (NSCC,)),
    "repo_collateral": Waivable("Unreported repo collateral", (GSD,)),
    "stress_buffer": Waivable("Stress buffer", DIVISIONS),
}
LONGEST_WAIVER = 30  # days, counting the first and the last
WaivableComponent = Literal[
    "excess_capital_premium",
    "mla",
    "backtesting",
    "coverage",
    "holiday",
    "volatility_event",
    "portfolio_differential",
    "margin_differential",
    "repo_collateral",
    "stress_buffer",
]


def waivable_at(division: str) -> dict[str, str]:
    """The label of each component that can be waived in a division, by its name."""
    return {name: each.label for name, each in WAIVABLE.items() if division in each.divisions}


class Waiver(Span):
    """A share of one component that is not collected. Its dates are those on which requirements are due."""

    key = "waiver"
    title = "Waiver of a charge"
    divisions = DIVISIONS

    until: Annotated[dt.date, About("Until", help="It covers requirements that are due up to this day.")]
    component: Annotated[WaivableComponent, About("Component")]
    share: Annotated[float, About("Share", Unit.FRACTION, "Of the component.", above=0, at_most=1)]
    accounts: Annotated[tuple[Code, ...], About("Accounts", help="Blank is every account.")] = ()

    @field_validator("accounts", mode="before")
    @classmethod
    def _blank_is_all(cls, accounts: object) -> object:
        return () if accounts == "" else accounts

    @field_validator("accounts")
    @classmethod
    def _each_once(cls, accounts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(accounts)))

    def faults(self, division: str, effective: dt.date) -> Iterator[Fault]:
        if self.component not in waivable_at(division):
            remedy = f"It can waive {', '.join(waivable_at(division))}."
            yield Fault(f"{division} has no component {self.component}.", column="component", remedy=remedy)
        days = (self.until - effective).days + 1
        if days > LONGEST_WAIVER:
            last = effective + dt.timedelta(days=LONGEST_WAIVER - 1)
            problem = f"A waiver lasts at most {LONGEST_WAIVER} days, and {effective} to {self.until} is {days:,}."
            yield Fault(problem, column="until", remedy=f"End it by {last}.")
