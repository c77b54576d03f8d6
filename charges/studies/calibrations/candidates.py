"""Candidate thresholds side by side: margin raised against deficiencies removed."""

from functools import partial
from typing import Any

from charges.engine.history.observations import DEFICIENCY
from charges.studies.calibrations.base import Calibrated, Calibration, History, ValuesOf
from charges.studies.impact.side import Side, covered
from margin_admin.errors import Fault, Refusal, refuse_if
from margin_admin.pages.blocks import Col, Table, money, number, percent
from margin_admin.units import Unit, show
from margin_admin.words import counted
from parameters import changes
from parameters.schedules import schedules_of
from parameters.schedules.display import in_labels
from parameters.schedules.limits import slips
from parameters.schedules.rules.liquidity import AssetGroups
from parameters.schedules.rules.volatility import GapRisk
from parameters.schedules.timeline import InForce

_LEAST_SECOND_HAIRCUT = 0.025


def comparing(
    title: str, divisions: tuple[str, ...], schedule: str, values_of: ValuesOf, label: str, unit: Unit
) -> Calibration:
    """The calibration that replays each candidate. `label` and `unit` are a candidate's."""
    compute = partial(_side_by_side, schedule=schedule, values_of=values_of, label=label, unit=unit)
    return Calibration(title, divisions, schedule, compute, values_of)


def gap_threshold(parameters: InForce, threshold: float) -> dict[str, Any]:
    """A concentration threshold for the gap risk charge."""
    return {"concentration_threshold": threshold}


def gap_haircuts(parameters: InForce, first: float) -> dict[str, Any]:
    """A first haircut. The second keeps its proportion to the first, within the filing's bounds."""
    rules = parameters[GapRisk]
    second = round(first * rules.second_haircut / rules.first_haircut, 6)
    return {"first_haircut": first, "second_haircut": max(second, _LEAST_SECOND_HAIRCUT)}


def balanced_floor(parameters: InForce, floor: float) -> dict[str, Any]:
    """A VaR floor on the balanced part of a portfolio."""
    return {"floor_balanced": floor}


def mla_threshold(parameters: InForce, threshold: float) -> dict[str, Any]:
    """An MLA threshold, for every asset group at once."""
    return {"groups": [group.model_dump() | {"threshold": threshold} for group in parameters[AssetGroups].groups]}


def check(calibration: Calibration, division: str, candidates: list[float]) -> None:
    """Refuses, before any replay, candidates that could not be proposed."""
    assert calibration.values_of
    schedule = schedules_of(division)[calibration.schedule]
    base = changes.base_of(division, schedule)
    assert base
    parameters = InForce((base.version,))
    faults: list[Fault] = []
    for candidate in candidates:
        try:
            faults += slips(schedule.read(base.values | calibration.values_of(parameters, candidate)))
        except Refusal as refusal:
            faults += refusal.faults
    one_of_each = {fault.problem: fault for fault in faults}  # a threshold is in every row of the asset groups
    refuse_if(in_labels(schedule, fault) for fault in one_of_each.values())


def _measure(side: Side) -> tuple[float, int, int]:
    """A replay's mean requirement in dollars, its deficiencies, and its known observations."""
    known = covered(side)
    mean = int(side["required"]["requirement"].sum()) / 100 / side["required"]["as_of"].n_unique()
    return mean, known.filter(DEFICIENCY > 0).height, known.height


def _side_by_side(
    history: History, candidates: list[float], *, schedule: str, values_of: ValuesOf, label: str, unit: Unit
) -> Calibrated:
    values = partial(values_of, history.parameters)
    in_force = _measure(history.replay({}))
    margin, deficiencies, observations = in_force
    found = {value: _measure(history.replay({schedule: values(value)})) for value in candidates}
    best = min(found, key=lambda value: (found[value][1], found[value][0]))
    named = {"In force": in_force} | {show(value, unit): each for value, each in found.items()}
    rows = [
        [name, mean, mean - margin, short, deficiencies - short, 1 - short / known if known else None]
        for name, (mean, short, known) in named.items()
    ]
    columns: list[str | Col] = [
        label,
        money("Mean requirement"),
        money("Margin raised"),
        number("Deficiencies"),
        number("Removed"),
        percent("Coverage"),
    ]
    evidence = [Table("Candidates", columns, rows)]
    if not observations:
        return Calibrated({}, "No loss of these days is known, so the candidates are not tested.", evidence)
    summary = (
        f"Of the candidates, {show(best, unit)} leaves the fewest deficiencies for the "
        "least margin: it changes the mean requirement by "
        f"{show(found[best][0] - margin, Unit.DOLLARS)}, and deficiencies from {deficiencies} to {found[best][1]}, "
        f"in {counted(observations, 'known observation')}."
    )
    return Calibrated(values(best), summary, evidence)
