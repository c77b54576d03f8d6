"""The directional floor, from a percentile of an index's yearly volatilities."""

import math

import numpy as np
import polars as pl

from charges.studies.calibrations.base import Calibrated, History
from margin_admin.errors import Refusal
from margin_admin.pages.blocks import Table, number, percent
from parameters.schedules.rules.var import EquityVar

_TRADING_DAYS = 252
_NEARLY_A_YEAR = 200


def calibrate(history: History, index: str, percentile: float = 0.25) -> Calibrated:
    """Sets the directional floor at that percentile, and lowers the balanced floor to it if need be."""
    years = (
        history.returns(index)
        .group_by(year=pl.col("date").dt.year().cast(pl.String))
        .agg(pl.len(), volatility=pl.col("result").std() * math.sqrt(_TRADING_DAYS))
        .filter(pl.col("len") >= _NEARLY_A_YEAR)
        .sort("year")
    )
    if years.is_empty():
        raise Refusal(f"No calendar year has {_NEARLY_A_YEAR} returns of {index}.")
    # Rounded up, so that it is never below the calmest year.
    floor = math.ceil(np.quantile(years["volatility"].to_numpy(), percentile) * 1e4) / 1e4
    values = {"floor_directional": floor, "floor_balanced": min(floor, history.parameters[EquityVar].floor_balanced)}
    summary = (
        f"{floor:.2%}: percentile {percentile * 100:g} of {index.upper()}'s "
        f"volatility in {years.height} calendar years."
    )
    evidence = Table("Yearly volatility", ["Year", number("Returns"), percent("Volatility")], years.rows())
    return Calibrated(values, summary, [evidence])
