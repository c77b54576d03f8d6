"""One typed definition a schedule. Validation, forms, diffs, notices, public pages and the API all come from it."""

from parameters.schedules.base import Schedule
from parameters.schedules.rules import (
    add_ons,
    calls,
    collateral,
    declarations,
    higher_of,
    intraday,
    liquidity,
    repo,
    stress,
    stress_buffer,
    tolerances,
    var,
    volatility,
)

SCHEDULES: tuple[type[Schedule], ...] = (
    var.FixedIncomeVar,
    var.EquityVar,
    stress_buffer.StressBuffer,
    liquidity.FixedIncomeAssetGroups,
    liquidity.EquityAssetGroups,
    liquidity.SponsoredMla,
    liquidity.Mla,
    repo.Repo,
    higher_of.HigherOf,
    volatility.BidAsk,
    volatility.GapRisk,
    intraday.GsdIntradayMtm,
    intraday.IntradayMtm,
    intraday.NsccIntradayMtm,
    intraday.IntradaySupplemental,
    intraday.Timetable,
    add_ons.Backtesting,
    add_ons.Holiday,
    add_ons.ExcessCapitalPremium,
    add_ons.NsccExcessCapitalPremium,
    add_ons.PortfolioDifferential,
    add_ons.MarginDifferential,
    add_ons.Coverage,
    add_ons.Fails,
    add_ons.FamilyIssued,
    add_ons.GsdMinimum,
    add_ons.Minimum,
    collateral.Collateral,
    stress.Stress,
    calls.Calls,
    tolerances.BondTolerances,
    tolerances.ShareTolerances,
    declarations.VolatileMarket,
    declarations.VolatilityEvent,
    declarations.Special,
    declarations.BlackoutPeriod,
    declarations.ActivityException,
    declarations.Waiver,
)


def schedules_of(division: str) -> dict[str, type[Schedule]]:
    """A division's schedules, by key."""
    return {schedule.key: schedule for schedule in SCHEDULES if division in schedule.divisions}
