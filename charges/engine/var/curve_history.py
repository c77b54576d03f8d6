"""Historical moves of the yield curve and of breakeven inflation, as they were and scaled to today's volatility."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import polars as pl

from charges.engine.arrays import frame
from charges.engine.cents import Flags, Floats, Indexes
from charges.engine.var.bonds import TENOR_YEARS, TENORS, Dates
from margin_admin.errors import Fault, Refusal
from parameters.schedules.rules.var import FEWEST_MOVES, FixedIncomeVar

TOO_LITTLE_HISTORY = "too_little_history"
_SEED_CHANGES = 250
_LEAST_SIGMA = 1e-5  # 0.1 basis point
_LONGEST_GAP = 5  # days of the nominal curve between two of real yields
_ALL_BLANK = (1 << len(TENORS)) - 1
_FORGOTTEN = 1e-25  # a weight too small to move the last bit of a variance


@dataclass(frozen=True)
class Moves:
    """The past moves of the curve that VaR replays, as they were and scaled to today's volatility."""

    dates: Dates
    changes: Floats  # moves × tenors, as fractions. With real yields, the breakevens' tenors follow
    filtered: Floats
    rank: int  # VaR is this smallest loss, counting from 1


@dataclass(frozen=True)
class Curves:
    """The curves' levels and variances, with a row for each day of the nominal curve."""

    dates: Dates
    levels: Floats
    variances: Floats  # as known at each day's close
    has_real_yields: Flags

    def moves(self, ends: Indexes, days: int) -> Floats:
        """The change in each tenor over the `days` before each of those rows."""
        return self.levels[ends] - self.levels[ends - days]


def curve_moves(curves: Curves, var: FixedIncomeVar) -> Moves:
    """The moves that VaR replays: those of the look-back and of the stress period. Refuses too few."""
    dates = curves.dates
    ends = np.arange(var.horizon_days, len(dates))
    stressed = (dates[ends] >= np.datetime64(var.stress_start)) & (dates[ends] <= np.datetime64(var.stress_end))
    ends = ends[stressed | (ends >= len(dates) - var.lookback_days)]
    if len(ends) < FEWEST_MOVES:
        problem = f"Too little history: the yields give {len(ends)} scenarios, and VaR needs {FEWEST_MOVES}."
        raise Refusal(Fault(problem, remedy="Deliver more yields, or the var feed.", code=TOO_LITTLE_HISTORY))
    changes = curves.moves(ends, var.horizon_days)
    measured_on = ends - var.horizon_days if var.scaled_by == "volatility_before" else ends
    then, now = (np.maximum(np.sqrt(curves.variances[day]), _LEAST_SIGMA) for day in (measured_on, -1))
    rank = math.ceil(Fraction(str(var.confidence)) * len(ends))
    return Moves(dates[ends], changes, changes * now / then, rank)


def curves_by_day(yields: pl.DataFrame, real_yields: pl.DataFrame | None, decay: float) -> Curves:
    """The nominal curve by day, and the breakevens too if there are real yields."""
    dates, levels = filled_curves(yields)
    nominal = Curves(dates, levels, _variances(levels, decay), np.zeros(len(dates), dtype=bool))
    if real_yields is None or not len(dates):
        return nominal
    return _with_breakevens(nominal, real_yields, decay)


def _with_breakevens(nominal: Curves, real_yields: pl.DataFrame, decay: float) -> Curves:
    """The curves with breakevens added. Each is a nominal yield less the real one, as the sum of its changes."""
    tenors = [tenor for tenor in TENORS if tenor in real_yields.columns]
    real = np.column_stack([real_yields[tenor].to_numpy() for tenor in tenors])
    dates = real_yields["date"].to_numpy()
    day = np.minimum(np.searchsorted(nominal.dates, dates), len(nominal.dates) - 1)
    beside = nominal.levels[day][:, [list(TENORS).index(tenor) for tenor in tenors]]
    # A row that is blank, or is the nominal curve under another name, says nothing of real yields.
    counts = (nominal.dates[day] == dates) & (np.abs(real / 100 - beside) > 1e-9).any(axis=1)
    if not counts.any():
        return nominal
    real, day = real[counts], day[counts]

    # Changes are filled, not levels: a tenor that comes or goes would turn the curve's slope into a move.
    by_tenor = dict.fromkeys(TENORS, math.nan) | dict(zip(tenors, np.diff(real, axis=0).T, strict=True))
    changed_on, real_changes = filled_curves(frame(date=nominal.dates[day[1:]], **by_tenor))
    row = np.searchsorted(nominal.dates[day], changed_on)
    changes = np.zeros((len(day), len(TENORS)))
    changes[row] = nominal.levels[day[row]] - nominal.levels[day[row - 1]] - real_changes
    changes[1:][np.diff(day) > _LONGEST_GAP] = 0  # or months would pass for one day's move
    breakevens = changes.cumsum(axis=0)

    has_real_yields = np.bincount(day, minlength=len(nominal.dates)) > 0
    latest = np.maximum(has_real_yields.cumsum() - 1, 0)
    levels = np.hstack([nominal.levels, breakevens[latest]])
    variances = np.hstack([nominal.variances, _variances(breakevens, decay)[latest]])
    return Curves(nominal.dates, levels, variances, has_real_yields)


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


def _filling(blanks: int) -> tuple[Flags, Floats]:
    """The tenors that are there, and the map from them to the whole curve. `blanks` has a bit for each tenor."""
    has = ((blanks >> np.arange(len(TENORS))) & 1) == 0
    return has, np.array([np.interp(TENOR_YEARS, TENOR_YEARS[has], unit) for unit in np.eye(has.sum())])


def _variances(levels: Floats, decay: float) -> Floats:
    """Each day's variance: s ← decay × s + (1 − decay) × x² after each change, doubling the reach at each pass."""
    by_day = np.zeros(levels.shape)
    if len(levels) < 2:
        return by_day
    squares = np.diff(levels, axis=0) ** 2
    by_day[0] = squares[:_SEED_CHANGES].mean(axis=0)
    variance = np.multiply(squares, 1 - decay, out=by_day[1:])
    variance[0] += decay * by_day[0]
    reach = 1
    while reach < len(variance) and decay**reach > _FORGOTTEN:
        variance[reach:] += np.multiply(variance[:-reach], decay**reach, out=squares[:-reach])
        reach *= 2
    return by_day
