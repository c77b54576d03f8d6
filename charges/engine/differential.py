"""Cover for the way a portfolio's VaR tends to rise between one cycle and the next."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine.cents import Cents, ratio, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term
from charges.engine.dates import weights_by_age
from charges.engine.inputs import PORTFOLIO, Past, State
from margin_admin.units import Unit
from members.terms import GSD, NSCC
from parameters.schedules.add_ons import Differential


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
    if not trails:
        return State(facts={"earlier_weight": 0.0})
    weight = pl.col("date").replace_strict(weights, return_dtype=pl.Float64)
    rises = pl.concat([trail for _, trail in trails]).filter(pl.col("rise") > 0)
    rows = rises.group_by(PORTFOLIO).agg(earlier_rises=(pl.col("rise") / 100 * weight).sum())
    return State(rows, {"earlier_weight": sum(weights[day] for day, _ in trails)})


def _charge(division: str, name: str, label: str) -> Charge:
    def compute(sheet: Sheet) -> Figures:
        latest, multiplier = rise(sheet), sheet.parameters[Differential].multiplier
        now = np.zeros(sheet.holdings.count) if latest is None else latest / 100
        earlier, weight = sheet.recalled("earlier_rises", 0.0), sheet.state.facts["earlier_weight"] + 1
        terms = {"multiplier": multiplier, "latest_rise": now, "earlier_rises": earlier, "rise_weights": weight}
        return Figures({name: to_cents(multiplier * ratio(now + earlier, weight))}, terms)

    component = Component(
        name,
        label,
        "{multiplier} × ({latest_rise} + {earlier_rises}) / {rise_weights}",
        "The mean rise in the VaR Charge from cycle to cycle, weighted by its age in Business Days. A fall is 0.",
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
