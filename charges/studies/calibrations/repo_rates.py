"""Repo rates and spread, from percentiles of the moves in `repo_rates`."""

import math
from typing import Any

import numpy as np
import polars as pl

from charges.engine.addons.repo import applied_rates
from charges.engine.cents import Floats
from charges.studies.calibrations.base import YEAR_OF_RETURNS, Calibrated, History
from margin_admin.errors import Refusal
from margin_admin.pages.blocks import Col, Table, number, percent
from margin_admin.units import Unit
from parameters.schedules.rules.repo import Bucket, Repo
from parameters.schedules.rules.var import Var

_TARGET = 0.99
_BOOKS = {"Long": (1.0, 0.0), "Short": (0.0, 1.0), "Long 1, short 0.8": (1.0, 0.8), "Long 0.8, short 1": (0.8, 1.0)}


def calibrate(history: History, percentile: float = 0.99, spread_percentile: float = 0.5) -> Calibrated:
    """Sets each bucket's long rate from the rises, its short rate from the falls, and its spread from both.

    A long position has lent cash at a fixed rate, so it loses when rates rise.
    """
    schedule = history.parameters[Repo]
    horizon = history.parameters[Var].horizon_days
    moves, rates = {}, {}
    for (collateral,), series in history.rows("repo_rates").group_by("collateral", maintain_order=True):
        found = series.select(pl.col("rate").diff(horizon) * 100).drop_nulls().to_series().round(6).to_numpy()
        if len(found) < YEAR_OF_RETURNS:
            continue
        moves[collateral] = found
        history.note_used(series["date"])
        rates[collateral] = {
            "long_bps": _whole_bps(found, percentile),
            "short_bps": _whole_bps(-found, percentile),
            "spread_bps": _whole_bps(np.abs(found), spread_percentile),
        }
    if not moves:
        raise Refusal(
            f"The repo_rates feed has fewer than {YEAR_OF_RETURNS} moves from {history.first} to {history.last}."
        )

    buckets = [bucket.model_copy(update=rates.get(bucket.collateral, {})) for bucket in schedule.buckets]
    coverage: list[list[Any]] = []
    for old, new in zip(schedule.buckets, buckets, strict=True):
        if old.collateral not in moves:
            continue
        for name, (long, short) in _BOOKS.items():
            both = [_coverage(moves[old.collateral], long, short, bucket, schedule) for bucket in (old, new)]
            coverage.append([old.name, name, *both, both[1] >= _TARGET])
    bps = [Col(label, Unit.BPS) for label in ("Long rate", "Short rate", "Spread", "Largest rise", "Largest fall")]
    rows = [
        [name.capitalize(), len(found), *rates[name].values(), float(found.max()), float(-found.min())]
        for name, found in moves.items()
    ]
    note = (
        f"{horizon}-day moves: rises and falls at {percentile:.1%}, and the spread at "
        f"{spread_percentile:.1%} of their sizes, rounded up."
    )
    summary = " ".join(
        f"{name.capitalize()}: long {r['long_bps']:g}, short {r['short_bps']:g}, spread {r['spread_bps']:g} bps."
        for name, r in rates.items()
    )
    evidence = [
        Table("Moves in the rate", ["Collateral", number("Moves"), *bps], rows, note=note),
        Table(
            "Coverage of repo-only portfolios",
            ["Bucket", "Portfolio", percent("In force"), percent("Calibrated"), "Meets 99%"],
            coverage,
            note="On the same moves. Every term is taken to move with this one rate.",
        ),
    ]
    return Calibrated({"buckets": [bucket.model_dump() for bucket in buckets]}, summary, evidence)


def _whole_bps(moves: Floats, percentile: float) -> float:
    """That percentile of the moves, rounded up, and never below 0."""
    return float(max(math.ceil(np.quantile(moves, percentile, method="inverted_cdf")), 0))


def _coverage(moves: Floats, long: float, short: float, bucket: Bucket, schedule: Repo) -> float:
    long_bps, short_bps = applied_rates(schedule, [bucket], np.array([long > short]))
    return float(np.mean((long - short) * moves <= abs(long * long_bps[0] - short * short_bps[0]) + 1e-9))
