"""Historical moves of the yield curve, as they were and scaled to today's volatility."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
import polars as pl

from charges.engine._columns import ByContent
from charges.engine.bonds import TENOR_YEARS, TENORS, Dates
from charges.engine.cents import Flags, Floats
from margin_admin.errors import Fault, Refusal
from parameters.schedules.var import FEWEST_SCENARIOS, FixedIncomeVar

TOO_LITTLE_HISTORY = "too_little_history"
_SEED_CHANGES = 250
_LEAST_SIGMA = 1e-5  # 0.1 basis point
_ALL_BLANK = (1 << len(TENORS)) - 1
_FORGOTTEN = 1e-25  # a weight too small to move the last bit of a variance


@dataclass(frozen=True)
class Scenarios:
    dates: Dates
    changes: Floats  # scenarios × tenors, as fractions
    filtered: Floats
    rank: int  # VaR is this smallest loss, counting from 1


def scenarios(yields: pl.DataFrame, var: FixedIncomeVar) -> Scenarios:
    return _scenarios(ByContent(yields), var)  # a day's checks and what-ifs share one set


@lru_cache(maxsize=4)
def _scenarios(history: ByContent[pl.DataFrame], var: FixedIncomeVar) -> Scenarios:
    dates, curves = filled_curves(history.rows)
    ends = np.arange(var.horizon_days, len(dates))
    stressed = (dates[ends] >= np.datetime64(var.stress_start)) & (dates[ends] <= np.datetime64(var.stress_end))
    ends = ends[stressed | (ends >= len(dates) - var.lookback_days)]
    if len(ends) < FEWEST_SCENARIOS:
        problem = f"Too little history: the yields give {len(ends)} scenarios, and VaR needs {FEWEST_SCENARIOS}."
        raise Refusal(Fault(problem, remedy="Deliver more yields, or the var feed.", code=TOO_LITTLE_HISTORY))
    changes = curves[ends] - curves[ends - var.horizon_days]
    variances = _variances(np.diff(curves, axis=0), var.decay)
    then, now = (np.maximum(np.sqrt(variances[day]), _LEAST_SIGMA) for day in (ends - 1, -1))
    rank = math.ceil(Fraction(str(var.confidence)) * len(ends))
    return Scenarios(dates[ends], changes, changes * now / then, rank)


def filled_curves(yields: pl.DataFrame) -> tuple[Dates, Floats]:
    """The rows that have any tenor, as fractions, with blanks filled linearly in years and flat at the ends."""
    by_tenor = np.stack([yields[tenor].to_numpy() for tenor in TENORS])
    # A history has only a handful of patterns of blanks, and each is one linear map.
    patterns = np.zeros(yields.height, dtype=np.int64)
    for place, blank in enumerate(np.isnan(by_tenor)):
        patterns[blank] += 1 << place
    curves = np.divide(by_tenor.T, 100, order="C")
    dates = yields["date"].to_numpy()
    if (patterns == _ALL_BLANK).any():
        rows = np.flatnonzero(patterns != _ALL_BLANK)
        dates, curves, patterns = dates[rows], curves.take(rows, axis=0), patterns[rows]
    for pattern in np.flatnonzero(np.bincount(patterns)[1:]) + 1:
        rows = np.flatnonzero(patterns == pattern)
        has, fill = _filling(int(pattern))
        curves[rows] = curves.take(rows, axis=0)[:, has] @ fill
    return dates, curves


@cache
def _filling(blanks: int) -> tuple[Flags, Floats]:
    has = blanks >> np.arange(len(TENORS)) & 1 == 0
    return has, np.array([np.interp(TENOR_YEARS, TENOR_YEARS[has], unit) for unit in np.eye(has.sum())])


def _variances(changes: Floats, decay: float) -> Floats:
    """s ← decay × s + (1 − decay) × x² after each change, by doubling the reach at each pass."""
    squares = changes**2
    variance = (1 - decay) * squares
    variance[0] += decay * squares[:_SEED_CHANGES].mean(axis=0)
    reach = 1
    while reach < len(variance) and decay**reach > _FORGOTTEN:
        variance[reach:] += np.multiply(variance[:-reach], decay**reach, out=squares[:-reach])
        reach *= 2
    return variance
