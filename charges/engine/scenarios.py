"""Historical moves of the yield curve, as they were and scaled to today's volatility."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

import numpy as np
import polars as pl

from charges.engine.bonds import TENOR_YEARS, TENORS, Dates
from charges.engine.cents import Floats
from margin_admin.errors import Fault, Refusal
from parameters.schedules.var import FEWEST_SCENARIOS, FixedIncomeVar

TOO_LITTLE_HISTORY = "too_little_history"
_SEED_CHANGES = 250
_LEAST_SIGMA = 1e-5  # 0.1 basis point


@dataclass(frozen=True)
class Scenarios:
    dates: Dates
    changes: Floats  # scenarios × tenors, as fractions
    filtered: Floats
    rank: int  # VaR is this smallest loss, counting from 1


@dataclass(frozen=True)
class _History:
    """Yields that compare by their contents, so that a day's checks and what-ifs share one set of scenarios."""

    fingerprint: bytes
    yields: pl.DataFrame = field(compare=False)


def scenarios(yields: pl.DataFrame, var: FixedIncomeVar) -> Scenarios:
    return _scenarios(_History(yields.hash_rows().to_numpy().tobytes(), yields), var)


@lru_cache(maxsize=4)
def _scenarios(history: _History, var: FixedIncomeVar) -> Scenarios:
    dates, curves = filled_curves(history.yields)
    ends = np.arange(var.horizon_days, len(dates))
    stressed = (dates[ends] >= np.datetime64(var.stress_start)) & (dates[ends] <= np.datetime64(var.stress_end))
    ends = ends[stressed | (ends >= len(dates) - var.lookback_days)]
    if len(ends) < FEWEST_SCENARIOS:
        problem = f"Too little history: the yields give {len(ends)} scenarios, and VaR needs {FEWEST_SCENARIOS}."
        raise Refusal(Fault(problem, remedy="Deliver more yields, or the var feed.", code=TOO_LITTLE_HISTORY))
    changes = curves[ends] - curves[ends - var.horizon_days]
    sigma = np.maximum(np.sqrt(_variances(np.diff(curves, axis=0), var.decay)), _LEAST_SIGMA)
    rank = math.ceil(Fraction(str(var.confidence)) * len(ends))
    return Scenarios(dates[ends], changes, changes * sigma[-1] / sigma[ends - 1], rank)


def filled_curves(yields: pl.DataFrame) -> tuple[Dates, Floats]:
    """The rows that have any tenor, as fractions, with blanks filled linearly in years and flat at the ends."""
    curves = yields.select(list(TENORS)).to_numpy(order="c") / 100
    known = ~np.isnan(curves)
    kept = known.any(axis=1)
    curves, known = curves[kept], known[kept]
    # A history has only a handful of patterns of blanks, and each is one linear map.
    patterns = known @ (1 << np.arange(len(TENORS)))
    for pattern in np.unique(patterns[~known.all(axis=1)]):
        rows = patterns == pattern
        has = known[rows][0]
        fill = np.array([np.interp(TENOR_YEARS, TENOR_YEARS[has], unit) for unit in np.eye(has.sum())])
        curves[rows] = curves[rows][:, has] @ fill
    return yields["date"].to_numpy()[kept], curves


def _variances(changes: Floats, decay: float) -> Floats:
    """s ← decay × s + (1 − decay) × x² after each change, by doubling the reach at each pass."""
    squares = changes**2
    variance = (1 - decay) * squares
    variance[0] += decay * squares[:_SEED_CHANGES].mean(axis=0)
    reach = 1
    while reach < len(variance):
        variance[reach:] += decay**reach * variance[:-reach]
        reach *= 2
    return variance
