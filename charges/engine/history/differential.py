"""Cover for the way a portfolio's VaR tends to rise between one cycle and the next."""

import datetime as dt
from bisect import bisect_left
from collections.abc import Mapping
from typing import TypeGuard

import numpy as np

from charges.engine.arrays import frame, only_where
from charges.engine.cents import Cents, exact_sum_by, ratio, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from charges.engine.dates import weights_by_age
from charges.engine.history.cycles import Past
from charges.engine.inputs import Outcome, State
from charges.engine.portfolio.numbering import found_among, in_order, named, numbers_of
from margin_admin.units import Unit
from members.terms import GSD, NSCC
from parameters.schedules.rules.add_ons import Differential, MarginDifferential

_LEVELS = ("var_charge", "haircut", "mark_to_market")


def rise(sheet: Sheet) -> Cents | None:
    """Each VaR Charge's rise since the last cycle, from 0 if it was absent then. None in the first cycle."""
    if not sheet.state.facts["last_cycle"]:
        return None
    return np.maximum(sheet["var_charge"] - sheet.recalled("cycle_var"), 0)


def recall(past: Past) -> State:
    """Each portfolio's earlier rises, weighted by age and summed, and the sum of the weights."""
    schedule = past.inputs.parameters[Differential]
    weights = weights_by_age(past.inputs.calendar, past.inputs.day, schedule.business_days, schedule.decay)
    first = bisect_left(past.cycles, min(weights), key=lambda cycle: cycle.as_of.day)
    if _is_widened(schedule):
        return _recall_widened(schedule, past.cycles[max(first - 1, 0) :], weights)
    weighed = ((weights[cycle.as_of.day], cycle.cached(_rises)) for cycle in past.cycles[first:])
    trails = [(weight, rises) for weight, rises in weighed if rises is not None]
    if not trails:
        return State(facts={"earlier_weight": 0.0})
    number, risen = np.concatenate([rises for _, rises in trails], axis=1)
    weight = np.repeat([weight for weight, _ in trails], [rises.shape[1] for _, rises in trails])
    portfolios = in_order(number)
    earlier_rises = exact_sum_by(found_among(number, portfolios), risen / 100 * weight, len(portfolios))
    rows = frame(named(portfolios), earlier_rises=earlier_rises)
    return State(rows, {"earlier_weight": sum(weight for weight, _ in trails)})


def _rises(cycle: Outcome) -> np.ndarray | None:
    """Two rows: the portfolios whose VaR rose, and by how much. A division's first cycle has none."""
    trail = cycle.tables["trail"]
    if "rise" not in trail.columns:
        return None
    risen = trail["rise"].to_numpy()
    return np.array([numbers_of(trail), risen])[:, risen > 0]


def _is_widened(schedule: Differential) -> TypeGuard[MarginDifferential]:
    return isinstance(schedule, MarginDifferential) and (schedule.with_haircut or schedule.with_mark_to_market)


def _levels(schedule: MarginDifferential, amounts: Mapping[str, Cents]) -> dict[str, Cents]:
    """The two figures whose rises count. A fall in one does not offset a rise in the other."""
    return {
        "level": amounts["var_charge"] + amounts["haircut"] * schedule.with_haircut,
        "loss": amounts["mark_to_market"] * schedule.with_mark_to_market,
    }


def _figures(cycle: Outcome) -> np.ndarray:
    """A row of portfolios, and then a row for each of the _LEVELS."""
    trail = cycle.tables["trail"]
    figures = trail if "haircut" in trail.columns else cycle.tables["charges"]  # as 0.1.0 stored them
    return np.stack([numbers_of(figures), *(figures[name].to_numpy() for name in _LEVELS)])


def _recall_widened(schedule: MarginDifferential, cycles: list[Outcome], weights: dict[dt.date, float]) -> State:
    """`recall` with the haircut or the mark, from the cycles' own figures, so that older ones count the same way."""
    if not cycles:
        return State(facts={"earlier_weight": 0.0})
    weight = [0.0 if cycle.cached(_rises) is None else weights.get(cycle.as_of.day, 0.0) for cycle in cycles]
    by_cycle = [cycle.cached(_figures) for cycle in cycles]
    number, *amounts = np.concatenate(by_cycle, axis=1)
    portfolios = in_order(number)
    portfolio = found_among(number, portfolios)
    cycle = np.arange(len(cycles)).repeat([figures.shape[1] for figures in by_cycle])
    is_in_the_last = np.bincount(portfolio[cycle == len(cycles) - 1], minlength=len(portfolios)) > 0
    risen = np.zeros(len(number), dtype=np.int64)
    last = {}
    for name, level in _levels(schedule, dict(zip(_LEVELS, amounts, strict=True))).items():
        before = np.zeros((len(cycles) + 1, len(portfolios)), dtype=np.int64)  # one that was absent had none
        before[cycle + 1, portfolio] = level
        risen += np.maximum(level - before[cycle, portfolio], 0)
        last[f"last_{name}"] = only_where(is_in_the_last, before[-1])
    earlier_rises = exact_sum_by(portfolio, risen / 100 * np.array(weight)[cycle], len(portfolios))
    return State(frame(named(portfolios), earlier_rises=earlier_rises, **last), {"earlier_weight": sum(weight)})


def _latest_rise(sheet: Sheet) -> Cents | None:
    schedule = sheet.parameters[Differential]
    if not _is_widened(schedule) or not sheet.state.facts["last_cycle"]:
        return rise(sheet)
    amounts = {name: sheet[name] for name in _LEVELS} | {"mark_to_market": np.maximum(-sheet.holdings.mark, 0)}
    now = _levels(schedule, amounts)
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
    return Charge((division,), compute, (component,), terms, recall, reads=Reads.FIGURES)


CHARGES = (
    _charge(GSD, "portfolio_differential", "Portfolio Differential Charge"),
    _charge(NSCC, "margin_differential", "Margin requirement differential"),
)
