"""Cover for the way a portfolio's VaR tends to rise between one cycle and the next."""

import datetime as dt
from typing import Any, TypeGuard

import numpy as np
import polars as pl

from charges.engine.cents import Cents, ratio, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term
from charges.engine.dates import weights_by_age
from charges.engine.inputs import PORTFOLIO, Past, State
from margin_admin.units import Unit
from members.terms import GSD, NSCC
from parameters.schedules.add_ons import Differential, MarginDifferential


def rise(sheet: Sheet) -> Cents | None:
    """Since the last cycle, in which a portfolio that was absent had no VaR. The first cycle has none."""
    if not sheet.state.facts["last_cycle"]:
        return None
    return np.maximum(sheet["var_charge"] - sheet.recalled("cycle_var"), 0)


def recall(past: Past) -> State:
    schedule = past.inputs.parameters[Differential]
    weights = weights_by_age(past.inputs.calendar, past.inputs.day, schedule.business_days, schedule.decay)
    trails: list[tuple[dt.date, pl.DataFrame]] = [
        (cycle.as_of.day, cycle.tables["trail"]) for cycle in past.cycles if cycle.as_of.day in weights
    ]
    trails = [(day, trail) for day, trail in trails if "rise" in trail.columns]
    if _is_widened(schedule):
        return _recall_widened(past, weights, sum(weights[day] for day, _ in trails))
    if not trails:
        return State(facts={"earlier_weight": 0.0})
    weight = pl.col("date").replace_strict(weights, return_dtype=pl.Float64)
    rises = pl.concat([trail for _, trail in trails]).filter(pl.col("rise") > 0)
    rows = rises.group_by(PORTFOLIO).agg(earlier_rises=(pl.col("rise") / 100 * weight).sum())
    return State(rows, {"earlier_weight": sum(weights[day] for day, _ in trails)})


def _is_widened(schedule: Differential) -> TypeGuard[MarginDifferential]:
    return isinstance(schedule, MarginDifferential) and (schedule.with_haircut or schedule.with_mark_to_market)


def _levels(schedule: MarginDifferential, amounts: Any) -> dict[str, Any]:
    """The two figures whose rises count. A fall in one does not offset a rise in the other."""
    return {
        "level": amounts("var_charge") + amounts("haircut") * schedule.with_haircut,
        "loss": amounts("mark_to_market") * schedule.with_mark_to_market,
    }


def _recall_widened(past: Past, weights: dict[dt.date, float], earlier_weight: float) -> State:
    """From the cycles' own figures, so that those from before the parameter changed count in the same way."""
    schedule = past.inputs.parameters[MarginDifferential]
    first = next((n for n, cycle in enumerate(past.cycles) if cycle.as_of.day in weights), len(past.cycles))
    cycles = past.cycles[max(first - 1, 0) :]
    if not cycles:
        return State(facts={"earlier_weight": 0.0})
    frames = []
    for number, cycle in enumerate(cycles):
        trail = cycle.tables["trail"]
        figures = trail if "haircut" in trail.columns else cycle.tables["charges"]  # as 0.1.0 stored them
        weight = weights.get(cycle.as_of.day, 0.0) if "rise" in trail.columns else 0.0
        frames.append(figures.select(*PORTFOLIO, **_levels(schedule, pl.col), number=number, weight=weight))
    levels = pl.concat(frames)
    before = levels.select(*PORTFOLIO, pl.col("number") + 1, last_level="level", last_loss="loss")
    rise = sum((pl.col(name) - pl.col(f"last_{name}").fill_null(0)).clip(lower_bound=0) for name in ("level", "loss"))
    rises = levels.join(before, on=[*PORTFOLIO, "number"], how="left", maintain_order="left")
    rises = rises.group_by(PORTFOLIO).agg(earlier_rises=(rise / 100 * pl.col("weight")).sum())
    last = before.filter(number=len(cycles)).drop("number")
    return State(rises.join(last, on=PORTFOLIO, how="left"), {"earlier_weight": earlier_weight})


def _latest_rise(sheet: Sheet) -> Cents | None:
    schedule = sheet.parameters[Differential]
    if not _is_widened(schedule) or not sheet.state.facts["last_cycle"]:
        return rise(sheet)
    amounts = sheet.amounts | {"mark_to_market": np.maximum(-sheet.holdings.mark, 0)}
    now = _levels(schedule, amounts.__getitem__)
    return np.asarray(sum(np.maximum(now[name] - sheet.recalled(f"last_{name}"), 0) for name in now))


def _charge(division: str, name: str, label: str) -> Charge:
    def compute(sheet: Sheet) -> Figures:
        latest, multiplier = _latest_rise(sheet), sheet.parameters[Differential].multiplier
        now = np.zeros(sheet.holdings.count) if latest is None else latest / 100
        earlier, weight = sheet.recalled("earlier_rises", 0.0), sheet.state.facts["earlier_weight"] + 1
        terms = {"multiplier": multiplier, "latest_rise": now, "earlier_rises": earlier, "rise_weights": weight}
        return Figures({name: to_cents(multiplier * ratio(now + earlier, weight))}, terms)

    component = Component(
        name,
        label,
        "{multiplier} × ({latest_rise} + {earlier_rises}) / {rise_weights}",
        "The mean rise in the VaR Charge from cycle to cycle, weighted by its age in Business Days. A fall is 0."
        + (" Its schedule may add the haircut, and rises in mark-to-market." if division == NSCC else ""),
        schedules=(name,),
        feeds=(),
        in_total=True,
    )
    terms = (
        Term("multiplier", "Multiplier", Unit.NUMBER, confidential=True),
        Term("latest_rise", "Rise since the last cycle"),
        Term("earlier_rises", "Earlier rises, weighted"),
        Term("rise_weights", "Sum of the weights", Unit.NUMBER, confidential=True),
    )
    return Charge((division,), compute, (component,), terms, recall)


CHARGES = (
    _charge(GSD, "portfolio_differential", "Portfolio Differential Charge"),
    _charge(NSCC, "margin_differential", "Margin requirement differential"),
)
