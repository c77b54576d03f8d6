"""Entries that hold for a span of dates, each by itself."""

import datetime as dt
from typing import Annotated

from margin_admin.units import Unit
from members.terms import DIVISIONS, FIXED_INCOME_DIVISIONS, GSD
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
