"""The thresholds that hold for each portfolio at a check, and its third Parameter Break."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.cents import Cents, Flags, Floats
from charges.engine.charge import Sheet
from charges.engine.history.backtesting import coverage
from parameters.schedules.rules.declarations import VolatileMarket
from parameters.schedules.rules.intraday import GsdIntradayMtm, IntradayMtm


@dataclass(frozen=True)
class Thresholds:
    dollars: Floats
    percent: Floats
    coverage_target: Floats
    third_applies: Flags
    third_holds: Flags
    volatile: Flags


def thresholds(sheet: Sheet) -> Thresholds:
    """Each portfolio's thresholds, tightened by any declared volatile market, and whether its third break holds."""
    usual, count = sheet.parameters[IntradayMtm], sheet.holdings.count
    dollars = np.full(count, float(usual.dollar_threshold))
    percent = np.full(count, usual.percent_threshold)
    fewest_days = usual.trading_days if isinstance(usual, GsdIntradayMtm) else 0
    target = np.full(count, usual.coverage_target if isinstance(usual, GsdIntradayMtm) else 0.0)
    applies = np.full(count, isinstance(usual, GsdIntradayMtm))
    volatile = np.zeros(count, bool)
    for declared in sheet.parameters.every(VolatileMarket):
        named = np.ones(count, bool)
        if declared.accounts:
            named = sheet.portfolios["account"].is_in(list(declared.accounts)).to_numpy()
        if declared.participant:
            is_its_own = (pl.col("participant") == declared.participant) & pl.col("segregated")
            named = named & sheet.portfolios.select(is_its_own).to_series().to_numpy()
        dollars[named] = np.minimum(dollars[named], declared.dollar_threshold or np.inf)
        percent[named] = np.minimum(percent[named], declared.percent_threshold or np.inf)
        target[named] = np.maximum(target[named], declared.coverage_target or 0)
        applies[named] &= not declared.ignore_coverage
        volatile |= named
    weak = (sheet.recalled("trading_days") < fewest_days) | ~(coverage(sheet) >= target)
    return Thresholds(dollars, percent, target, applies, ~applies | weak, volatile)


def last_cycles_var(sheet: Sheet) -> Cents:
    """What a percentage threshold is of: the last cycle's VaR Charge, or at NSCC its whole Volatility Charge."""
    return np.asarray(sheet.recalled("cycle_var") + sheet.recalled("cycle_haircut"))
