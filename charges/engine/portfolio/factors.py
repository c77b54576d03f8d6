"""The factor of a TIPS or a pool that has never had one.

A run's prices carry each one's last known factor, and in `factor_at` its time, which is null if there never was one.
"""

import numpy as np
import polars as pl

from charges.engine.arrays import equal, filled, known
from charges.engine.cents import Flags
from parameters.schedules.rules.var import UNKNOWN_INDEX_RATIO, FixedIncomeVar, Var
from parameters.schedules.timeline import InForce

FACTORED_TYPES = ("tips", "mortgage")


def unknown_index_ratio(parameters: InForce) -> float:
    """The index ratio that a position takes in a TIPS that has never had one."""
    var = parameters[Var]
    return var.unknown_index_ratio if isinstance(var, FixedIncomeVar) else UNKNOWN_INDEX_RATIO


def lacks_an_index_ratio(types: pl.Series, factor_at: pl.Series) -> Flags:
    """Whether each security is a TIPS that has never had an index ratio."""
    return equal(types, "tips") & ~known(factor_at)


def factors_of_positions(factor: pl.Series, is_assumed: Flags, parameters: InForce) -> np.ndarray:
    """Each security's factor for a position in it: the cautious index ratio where it is assumed."""
    return np.where(is_assumed, unknown_index_ratio(parameters), filled(factor, 1.0))
