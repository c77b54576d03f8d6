"""Limits on a new version, beyond which a value can only be a slip.

They are not among a schedule's own bounds, which every stored version must meet for its runs to verify. A request on a
desk must meet them all. A parameters file may be an experiment, so it must meet only those that mean nothing if broken.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from margin_admin.errors import Fault
from margin_admin.units import show
from parameters.schedules.base import Values
from parameters.schedules.display import row_type
from parameters.schedules.rules import add_ons, calls, intraday, liquidity, tolerances, var, volatility
from parameters.schedules.rules.declarations import VolatileMarket
from parameters.schedules.timeline import Timeline


@dataclass(frozen=True)
class Limit:
    at_least: Any = None
    at_most: Any = None
    holds_in_files: bool = False


_WHOLE = Limit(at_most=1)
_COVERAGE = Limit(at_most=1, holds_in_files=True)
_OF_VAR = Limit(at_most=5)
_TIMES = Limit(at_most=1000)
_DAYS = Limit(at_most=25_000)
_BPS = Limit(at_most=10_000)
_WORKING_HOURS = Limit(dt.time(6), dt.time(20))

_LIMITS: dict[type[Values], dict[str, Limit]] = {
    var.FixedIncomeVar: {"confidence": Limit(at_least=0.9), "lookback_days": Limit(var.FEWEST_MOVES, 25_000)},
    var.Var: {"lookback_days": _DAYS, "decay": Limit(at_least=0.5)},
    var.FatTailTier: {"from_positions": Limit(at_most=1_000_000), "degrees_of_freedom": _TIMES},
    volatility.BidAsk: {"bps": _BPS},
    volatility.GapRisk: {"first_haircut": _WHOLE, "second_haircut": _WHOLE},
    liquidity.AssetGroups: {"volume_days": Limit(at_most=2500)},
    liquidity.AssetGroup: {"threshold": _TIMES},
    liquidity.Mla: dict.fromkeys(["directional_coefficient", "basis_coefficient", "proportion"], Limit(at_most=100)),
    liquidity.ScalingStep: {"above_ratio": _TIMES},
    add_ons.Backtesting: {"coverage_target": Limit(at_least=0.9), "deficiency_rank": Limit(at_most=250)},
    add_ons.Holiday: {"rate": _WHOLE},
    add_ons.FailTier: {"from_days": _DAYS, "rate": _WHOLE},
    intraday.IntradayMtm: {"percent_threshold": _OF_VAR},
    intraday.GsdIntradayMtm: {"trading_days": Limit(at_most=366), "coverage_target": _COVERAGE},
    intraday.IntradaySupplemental: {"percent_threshold": _OF_VAR},
    intraday.Timetable: {"morning_from": _WORKING_HOURS, "month_end_to": _WORKING_HOURS},
    VolatileMarket: {"percent_threshold": _OF_VAR, "coverage_target": _COVERAGE},
    calls.Calls: {
        "close_starts": Limit(at_least=dt.time(12)),
        "pay_minutes": Limit(at_least=15),
        "start_of_day_deadline": _WORKING_HOURS,
        "noon_deadline": Limit(dt.time(12), dt.time(20)),
    },
    tolerances.Tolerances: dict.fromkeys(["contract_ratio", "size_ratio", "amount_ratio", "requirement_ratio"], _TIMES),
    tolerances.BondTolerances: {
        "yield_move": _BPS,
        "least_price_move": _WHOLE,
        "most_price_move": _WHOLE,
        "curve_kink": _BPS,
        "repo_rate_move": _BPS,
    },
    tolerances.ShareTolerances: {"price_ratio": _TIMES, "deviations": _TIMES, "weight_move": _WHOLE},
}


def limit_on(model: type[Values], field: str) -> Limit:
    """The limit on a field of a schedule or of one of its rows. Most have none beyond their bounds."""
    for each, limits in _LIMITS.items():
        if issubclass(model, each) and field in limits:
            return limits[field]
    return Limit()


def slips(values: Values, is_in_a_file: bool = False) -> Iterator[Fault]:
    """Yields a fault for each value beyond its limit, and for values that make no sense together."""
    model = type(values)
    for field, value in values:
        if row_type(model, field):
            for place, row in enumerate(value, 1):
                for fault in slips(row, is_in_a_file):
                    yield Fault(fault.problem, column=f"{field}.{place}.{fault.column}")
        elif isinstance(value, dt.time) and value.tzinfo:  # a bare number is read as seconds in UTC
            problem = f"{model.about(field).label} must be a time in New York, with no zone, such as 16:30:00."
            yield Fault(problem, column=field)
        elif not is_in_a_file or limit_on(model, field).holds_in_files:
            for each in value.values() if isinstance(value, dict) else [value]:
                yield from _beyond_its_limit(model, field, each)
    if isinstance(values, VolatileMarket):
        yield from _lowers_nothing(values)
    if isinstance(values, tolerances.BondTolerances) and not is_in_a_file:
        yield from _price_moves_cross(values)


def slips_in_file(timeline: Timeline, file: str) -> list[Fault]:
    """The faults in the versions that a parameters file gives."""
    faults = []
    for version in timeline.versions:
        where = f"{version.division.lower()}.{version.values.key}"
        for fault in slips(version.values, is_in_a_file=True):
            faults.append(Fault(fault.problem, file, column=f"{where}.{fault.column}"))
    return list(dict.fromkeys(faults))


def _beyond_its_limit(model: type[Values], field: str, value: Any) -> Iterator[Fault]:
    if value is None:
        return
    limit = limit_on(model, field)
    about = model.about(field)
    given = show(value, about.unit)
    if limit.at_least is not None and value < limit.at_least:
        yield Fault(f"{about.label} must be at least {show(limit.at_least, about.unit)}, not {given}.", column=field)
    if limit.at_most is not None and value > limit.at_most:
        yield Fault(f"{about.label} must be at most {show(limit.at_most, about.unit)}, not {given}.", column=field)


def _lowers_nothing(market: VolatileMarket) -> Iterator[Fault]:
    if not (market.dollar_threshold or market.percent_threshold or market.coverage_target or market.ignore_coverage):
        remedy = "Give a threshold or a coverage target, or drop the third Parameter Break."
        yield Fault("A volatile market with no values would change nothing.", remedy=remedy)


def _price_moves_cross(values: tolerances.BondTolerances) -> Iterator[Fault]:
    if values.least_price_move > values.most_price_move:
        least, most = values.about("least_price_move"), values.about("most_price_move")
        yield Fault(f"“{least.label}” must be at most “{most.label}”.", column="least_price_move")
