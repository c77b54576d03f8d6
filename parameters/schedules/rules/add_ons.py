"""The components that the filings name without a formula, and the minimums."""

from typing import Annotated, ClassVar, Literal

from pydantic import field_validator

from margin_admin.units import Unit
from members.terms import DIVISIONS, FIXED_INCOME_DIVISIONS, GSD, MBSD, NSCC
from parameters.schedules.base import INTRADAY_FILING, About, Schedule, Values


class Backtesting(Schedule):
    key = "backtesting"
    title = "Backtesting Charge"
    divisions = DIVISIONS

    coverage_target: Annotated[float, About("Coverage target", Unit.FRACTION, "Charged below this.", at_most=1)]
    deficiency_rank: Annotated[int, About("Deficiency charged", Unit.NUMBER, "3 is the third largest.", at_least=1)]


class Holiday(Schedule):
    key = "holiday"
    title = "Holiday Charge"
    divisions = FIXED_INCOME_DIVISIONS

    rate: Annotated[float, About("Rate", Unit.FRACTION, "Of the VaR Charge.")]
    method: Annotated[
        Literal["every_holiday", "market_open"],
        About("Method", help="Before every holiday, or only one on which the market is open.", published=True),
    ] = "every_holiday"


class ExcessCapitalPremium(Schedule):
    key = "excess_capital_premium"
    title = "Excess Capital Premium"
    divisions: ClassVar[tuple[str, ...]] = FIXED_INCOME_DIVISIONS

    ratio_cap: Annotated[float, About("Cap on the ratio", Unit.NUMBER, "Of VaR to capital.", at_most=100)]


_WITH_HAIRCUT = About("Count the haircut as VaR", help="Its VaR is then the whole Volatility Charge.")


class NsccExcessCapitalPremium(ExcessCapitalPremium):
    divisions = (NSCC,)

    with_haircut: Annotated[bool, _WITH_HAIRCUT] = False


class WeightedMean(Schedule):
    business_days: Annotated[int, About("Look-back", Unit.BUSINESS_DAYS, at_least=1, at_most=250)]
    decay: Annotated[float, About("Decay", Unit.NUMBER, "For each Business Day of age.", above=0, at_most=1)]


class Differential(WeightedMean):
    multiplier: Annotated[float, About("Multiplier", Unit.NUMBER, "On the mean rise in VaR.", at_most=100)]


class PortfolioDifferential(Differential):
    key = "portfolio_differential"
    title = "Portfolio Differential Charge"
    divisions = (GSD,)


class MarginDifferential(Differential):
    key = "margin_differential"
    title = "Margin requirement differential"
    divisions = (NSCC,)

    with_haircut: Annotated[bool, _WITH_HAIRCUT] = False
    with_mark_to_market: Annotated[bool, About("With mark-to-market", help="Its mean rise is added.")] = False


class Coverage(WeightedMean):
    key = "coverage"
    title = "Coverage component"
    divisions = (NSCC,)


class FailTier(Values):
    from_days: Annotated[int, About("Failing from", Unit.DAYS, at_least=1)]
    rate: Annotated[float, About("Rate", Unit.FRACTION)]


class Fails(Schedule):
    key = "fails"
    title = "Fails charge"
    divisions = (NSCC,)

    tiers: Annotated[tuple[FailTier, ...], About("Tiers", help="A short position takes the highest tier it reaches.")]

    @field_validator("tiers")
    @classmethod
    def _one_rate_a_day(cls, tiers: tuple[FailTier, ...]) -> tuple[FailTier, ...]:
        if len({tier.from_days for tier in tiers}) < len(tiers):
            raise ValueError("Two tiers start from the same day.")
        return tiers


class FamilyIssued(Schedule):
    key = "family_issued"
    title = "Family-issued securities"
    divisions = (NSCC,)

    rate: Annotated[float, About("Rate", Unit.FRACTION, "Of a long position's value.", at_most=1)]
    etn_rate: Annotated[float, About("Rate for a note (ETN)", Unit.FRACTION, at_most=1)]


class Minimum(Schedule):
    key = "minimum"
    title = "Minimum deposit"
    divisions: ClassVar[tuple[str, ...]] = (MBSD, NSCC)

    amount: Annotated[float, About("Minimum", Unit.DOLLARS, "For an account.")]


class GsdMinimum(Minimum):
    divisions = (GSD,)

    amount: Annotated[
        float, About("Minimum", Unit.DOLLARS, "For an account, or each segregated participant.", INTRADAY_FILING)
    ]
