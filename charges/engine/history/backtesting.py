"""The Backtesting Charge, and the coverage that it and the third Parameter Break rest on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from charges.engine.arrays import frame
from charges.engine.cents import Floats
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from charges.engine.dates import backtest_window
from charges.engine.history.cycles import Past
from charges.engine.inputs import State
from charges.engine.portfolio.numbering import named
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.rules.add_ons import Backtesting

COVERAGE = Term("backtest_coverage", "Coverage", Unit.FRACTION)


def coverage(sheet: Sheet) -> Floats:
    """Each portfolio's share of known backtest days with no deficiency. NaN where none is known."""
    known = sheet.recalled("known_days")
    return np.divide(known - sheet.recalled("deficient_days"), known, out=np.full(len(known), np.nan), where=known > 0)


def recall(past: Past) -> State:
    """Each portfolio's deficiency at the schedule's rank in the backtest window, or its smallest if it has fewer."""
    rank = past.inputs.parameters[Backtesting].deficiency_rank
    observations = past.observations
    is_deficient = observations.between(*backtest_window(past.inputs.day)) & (observations.deficiency > 0)
    deficiency = observations.deficiency[is_deficient]
    largest_first = deficiency[np.lexsort((-deficiency, observations.portfolio[is_deficient]))]
    counts = observations.count(is_deficient)
    place = counts.cumsum() - counts + np.minimum(counts, rank) - 1
    has_any = counts > 0
    return State(frame(named(observations.portfolios[has_any]), ranked_deficiency=largest_first[place[has_any]]))


def compute(sheet: Sheet) -> Figures:
    """The recalled deficiency, for each portfolio whose coverage is below the target."""
    schedule = sheet.parameters[Backtesting]
    covered = coverage(sheet)
    short = covered < schedule.coverage_target
    terms = {
        COVERAGE.name: covered,
        "coverage_short": short,
        "backtest_target": schedule.coverage_target,
        "known_days": sheet.recalled("known_days"),
        "deficient_days": sheet.recalled("deficient_days"),
        "deficiency_rank": schedule.deficiency_rank,
    }
    return Figures({"backtesting": sheet.recalled("ranked_deficiency") * short}, terms)


def _formula(values: Mapping[str, Any]) -> str:
    if values["coverage_short"]:
        return "the deficiency at place {deficiency_rank} from the largest, or else the smallest, of {deficient_days}"
    return "nothing: coverage is not known to be below {backtest_target}"


CHARGE = Charge(
    DIVISIONS,
    compute,
    (
        Component(
            "backtesting",
            "Backtesting Charge",
            _formula,
            "Coverage over the 12 whole months before this one is {backtest_coverage}: {deficient_days} deficiencies "
            "in {known_days} known observations, against a target of {backtest_target}.",
            schedules=("backtesting",),
            feeds=("backtests",),
            in_total=True,
        ),
    ),
    (
        COVERAGE,
        Term("backtest_target", "the target", Unit.FRACTION, confidential=True),
        Term("known_days", "Known observations", Unit.NUMBER),
        Term("deficient_days", "all the deficiencies", Unit.NUMBER),
        Term("deficiency_rank", "k", Unit.NUMBER, confidential=True),
    ),
    recall,
    reads=Reads.FIGURES,
)
