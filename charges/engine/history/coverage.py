"""NSCC's coverage component: the recent mean backtest deficiency."""

import numpy as np

from charges.engine.arrays import frame
from charges.engine.cents import exact_sum_by, ratio, sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from charges.engine.dates import weights_by_age
from charges.engine.history.cycles import Past, day_number
from charges.engine.inputs import State
from charges.engine.portfolio.numbering import named
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.rules.add_ons import Coverage


def recall(past: Past) -> State:
    """Each portfolio's recent deficiencies, weighted by age and summed, and the sum of the weights."""
    schedule = past.inputs.parameters[Coverage]
    weights = weights_by_age(past.inputs.calendar, past.inputs.day, schedule.business_days, schedule.decay)
    observations = past.observations
    first = min(weights)
    counted = observations.is_known & observations.between(first, past.inputs.day)
    weight = np.array(list(reversed(weights.values())))[observations.day[counted] - day_number(first)]
    portfolio, count = observations.portfolio[counted], len(observations.portfolios)
    deficiencies = exact_sum_by(portfolio, observations.deficiency[counted] / 100 * weight, count)
    has_any = observations.count(counted) > 0
    rows = frame(
        named(observations.portfolios[has_any]),
        deficiencies=deficiencies[has_any],
        deficiency_weights=sum_by(portfolio, weight, count)[has_any],
    )
    return State(rows)


def compute(sheet: Sheet) -> Figures:
    """The weighted mean of each portfolio's recent deficiencies."""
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
    reads=Reads.FIGURES,
)
