"""Degrees of freedom, from a Student's t fit."""

from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from charges.engine.cents import Floats
from charges.engine.inputs import CYCLE, PORTFOLIO
from charges.engine.var.equity import fat_tail_factor
from charges.studies.calibrations.base import YEAR_OF_RETURNS, Calibrated, History
from margin_admin.errors import Refusal
from margin_admin.pages.blocks import Col, Table, number
from parameters.schedules.rules.var import EquityVar

_LEAST, _MOST = 2.1, 100.0  # the schedule needs more than 2, and past 100 the curve is normal


def calibrate(history: History, index: str = "") -> Calibrated:
    """Fits each tier's degrees of freedom to its own portfolios; or, given an index, only the top tier's to that."""
    schedule = history.parameters[EquityVar]
    tiers = {tier.from_positions: tier.degrees_of_freedom for tier in schedule.fat_tail}
    if index:
        samples = {max(tiers): history.returns(index)["result"].to_numpy()}
    else:
        samples = _standardised(history, sorted(tiers))
    rows: list[list[Any]] = []
    beyond = []
    z = NormalDist().inv_cdf(schedule.confidence)
    for start, results in samples.items():
        fitted = fit(results)
        old = tiers[start]
        observed = float(np.quantile(-results, schedule.confidence) / np.sqrt(np.mean(results**2)) / z)
        enough = _enough(round(min(max(fitted, _LEAST), _MOST), 2), observed, schedule.confidence)
        if enough is None:
            beyond.append(
                f"For {start} or more positions, no degrees of freedom give the observed factor of {observed:.4f}."
            )
        tiers[start] = enough or old
        factors = fat_tail_factor(np.array([old, tiers[start]]), schedule.confidence).round(4).tolist()
        rows.append(
            [start, len(results), round(min(fitted, 1e6), 2), old, tiers[start], *factors, round(float(observed), 4)]
        )
    labels = ["From positions", "Results", "Fitted", "In force", "Calibrated"]
    labels += ["Factor in force", "Factor calibrated", "Factor observed"]
    columns: list[str | Col] = [*map(number, labels)]
    note = "By maximum likelihood, and then moved to the nearest value whose factor is at least the observed one."
    evidence = [Table("Student's t fit", columns, rows, note=note)]
    if beyond:
        return Calibrated({}, f"{' '.join(beyond)} Raise the confidence or the floor instead.", evidence)
    by_tier = [f"{row[4]:g} from {row[0]} positions, a factor of {row[6]:g} against {row[5]:g}" for row in rows]
    summary = f"Fitted to {index.upper() or 'the portfolios’ own results'}: {'; '.join(by_tier)}."
    values = [{"from_positions": start, "degrees_of_freedom": freedom} for start, freedom in tiers.items()]
    return Calibrated({"fat_tail": values}, summary, evidence)


def _enough(fitted: float, needed: float, confidence: float) -> float | None:
    """The degrees of freedom nearest to the fitted ones whose factor is at least the needed one, if any is.

    The factor peaks near 3.6 degrees of freedom, so a heavier tail than that would lower it.
    """
    candidates = np.arange(round(_LEAST * 100), round(_MOST * 100) + 1) / 100
    covering = candidates[fat_tail_factor(candidates, confidence) >= needed]
    return float(covering[np.abs(covering - fitted).argmin()]) if len(covering) else None


def fit(results: Floats) -> float:
    """The degrees of freedom of the Student's t that is most likely to have given these results."""
    from scipy import stats

    return float(stats.t.fit(results / results.std())[0])


def _standardised(history: History, starts: list[int]) -> dict[int, Floats]:
    """By tier, each known result of a close divided by that close's own σ."""
    cycles = [run for run in history.runs if run.kind == CYCLE]
    if not cycles or (cycles[-1].as_of.day - cycles[0].as_of.day).days < 358:
        raise Refusal("A fit to portfolios needs 12 months of stored closes. Name an index instead.")
    sigmas = pl.concat(
        run.tables["terms"].select(
            *PORTFOLIO,
            "liquid_positions",
            date=pl.lit(run.as_of.day),
            sigma=pl.max_horizontal("even_sigma", "recent_sigma"),
        )
        for run in cycles
    )
    losses = pl.concat(run.tables["losses"] for run in cycles)
    rows = losses.join(sigmas.filter(pl.col("sigma") > 0), on=["date", *PORTFOLIO])
    tier = np.searchsorted(starts, rows["liquid_positions"].to_numpy(), side="right") - 1
    results = (-rows["loss"] / 100 / rows["sigma"]).to_numpy()
    samples = {
        start: results[tier == place] for place, start in enumerate(starts) if (tier == place).sum() >= YEAR_OF_RETURNS
    }
    if not samples:
        raise Refusal(f"No tier has {YEAR_OF_RETURNS} known results of modelled portfolios. Name an index instead.")
    return samples
