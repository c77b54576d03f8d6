"""NSCC's coverage component: the recent mean backtest deficiency."""

import polars as pl

from charges.engine.cents import ratio, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term
from charges.engine.dates import weights_by_age
from charges.engine.inputs import PORTFOLIO, Past, State
from charges.engine.observations import DEFICIENCY
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.add_ons import Coverage


def recall(past: Past) -> State:
    schedule = past.inputs.parameters[Coverage]
    weights = weights_by_age(past.inputs.calendar, past.inputs.day, schedule.business_days, schedule.decay)
    known = past.observations.drop_nulls("loss").filter(pl.col("date").is_between(min(weights), max(weights)))
    known = known.with_columns(weight=pl.col("date").replace_strict(weights, return_dtype=pl.Float64))
    weight = pl.col("weight")
    return State(
        known.group_by(PORTFOLIO).agg(deficiencies=(DEFICIENCY / 100 * weight).sum(), deficiency_weights=weight.sum())
    )


def compute(sheet: Sheet) -> Figures:
    terms = {name: sheet.recalled(name, 0.0) for name in ("deficiencies", "deficiency_weights")}
    return Figures({"coverage": to_cents(ratio(terms["deficiencies"], terms["deficiency_weights"]))}, terms)


CHARGE = Charge(
    (NSCC,),
    compute,
    (
        Component(
            "coverage",
            "Coverage component",
            "{deficiencies} / {deficiency_weights}",
            "Each known observation is weighted by its age in Business Days. One without a deficiency counts as 0.",
            schedules=("coverage",),
            feeds=("backtests",),
            in_total=True,
        ),
    ),
    (
        Term("deficiencies", "Deficiencies, weighted"),
        Term("deficiency_weights", "Sum of the weights", Unit.NUMBER, True),
    ),
    recall,
)
