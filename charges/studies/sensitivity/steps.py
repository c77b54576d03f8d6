"""The margin models' parameters, and the step down and the step up that a sensitivity analysis gives each."""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from margin_admin.errors import Refusal
from margin_admin.units import show
from parameters.schedules.base import OFF, Schedule
from parameters.schedules.timeline import InForce

Step = Callable[[Any], Any]
Steps = dict[str, Step]


def _times(factor: float, value: float) -> float:
    return round(value * factor) if isinstance(value, int) else round(value * factor, 10)


def _gap_to_one_times(factor: float, value: float) -> float:
    return round(1 - (1 - value) * factor, 10)


def _days_on(days: int, day: str) -> str:
    return str(dt.date.fromisoformat(day) + dt.timedelta(days=days))


_BY_A_QUARTER: Steps = {"Down a quarter": partial(_times, 0.75), "Up a quarter": partial(_times, 1.25)}
_BY_HALVES: Steps = {"Halved": partial(_times, 0.5), "Doubled": partial(_times, 2)}
_NEAR_ONE: Steps = {"Down": partial(_gap_to_one_times, 2), "Up": partial(_gap_to_one_times, 0.5)}
_BY_A_DAY: Steps = {"Down a day": lambda days: days - 1, "Up a day": lambda days: days + 1}
_BY_SIX_MONTHS: Steps = {"Six months earlier": partial(_days_on, -182), "Six months later": partial(_days_on, 182)}

# Label, schedule, the fields that move together wherever they are in it, and the steps.
_PARAMETERS: tuple[tuple[str, str, tuple[str, ...], Steps], ...] = (
    ("Confidence", "var", ("confidence",), _NEAR_ONE),
    ("Liquidation period", "var", ("horizon_days",), _BY_A_DAY),
    ("Look-back", "var", ("lookback_days",), _BY_HALVES),
    ("Decay", "var", ("decay",), _NEAR_ONE),
    ("Stress period", "var", ("stress_start", "stress_end"), _BY_SIX_MONTHS),
    ("Index ratio of a TIPS that has none", "var", ("unknown_index_ratio",), _BY_A_QUARTER),
    ("Degrees of freedom", "var", ("degrees_of_freedom",), _BY_A_QUARTER),
    ("Directional floor", "var", ("floor_directional",), _BY_A_QUARTER),
    ("Balanced floor", "var", ("floor_balanced",), _BY_A_QUARTER),
    ("Haircuts", "var", ("haircut", "corporate_haircut", "municipal_haircut", "uit_haircut"), _BY_A_QUARTER),
    ("Floor rates", "asset_groups", ("floor_rate",), _BY_A_QUARTER),
    ("Spread rates", "asset_groups", ("spread_rate",), _BY_A_QUARTER),
    ("Repo rates", "repo", ("long_bps", "short_bps", "spread_bps"), _BY_A_QUARTER),
    ("Haircut on unreported repo collateral", "repo", ("collateral_haircut",), _BY_A_QUARTER),
    ("Bid-ask rates", "bid_ask", ("bps",), _BY_A_QUARTER),
    ("Gap risk threshold", "gap_risk", ("concentration_threshold",), _BY_A_QUARTER),
    ("Gap risk haircuts", "gap_risk", ("first_haircut", "second_haircut"), _BY_A_QUARTER),
    ("Stress buffer's share", "stress_buffer", ("share",), _BY_A_QUARTER),
    ("Stress buffer's tail", "stress_buffer", ("tail",), _BY_HALVES),
    ("Stress buffer's look-back", "stress_buffer", ("lookback_days",), _BY_HALVES),
    ("MLA directional coefficient", "mla", ("directional_coefficient",), _BY_A_QUARTER),
    ("MLA basis coefficient", "mla", ("basis_coefficient",), _BY_A_QUARTER),
    ("MLA proportion", "mla", ("proportion",), _BY_A_QUARTER),
    ("MLA thresholds", "asset_groups", ("threshold",), _BY_A_QUARTER),
)


@dataclass(frozen=True)
class Move:
    """One parameter moved by one step, as a study's `question` stores it."""

    parameter: str
    step: str
    to: str  # from the value in force to the new one, in words
    schedule: str
    values: dict[str, Any]
    refused: str  # why the rules do not allow it, if they do not


def schedules_in(parameters: InForce) -> dict[str, Schedule]:
    """The schedules in force that an analysis moves, by key."""
    keys = {key for _, key, _, _ in _PARAMETERS}
    return {version.values.key: version.values for version in parameters.versions if version.values.key in keys}


def moves(parameters: InForce) -> Iterator[Move]:
    """Yields each parameter's step down and step up, unless the division lacks it, has it at 0, or has it off."""
    schedules = schedules_in(parameters)
    for label, key, fields, steps in _PARAMETERS:
        if key not in schedules or getattr(schedules[key], "method", "") == OFF:
            continue
        schedule = schedules[key]
        in_force = schedule.model_dump(mode="json")
        for name, step in steps.items():
            values = _moved(in_force, fields, step)
            changed = {field: value for field, value in values.items() if value != in_force[field]}
            if changed:
                yield Move(label, name, _in_words(schedule, changed), key, changed, _refusal(schedule, values))


def _moved(value: Any, fields: tuple[str, ...], step: Step, is_named: bool = False) -> Any:
    if isinstance(value, dict):
        return {name: _moved(each, fields, step, is_named or name in fields) for name, each in value.items()}
    if isinstance(value, list):
        return [_moved(each, fields, step, is_named) for each in value]
    return step(value) if is_named and value is not None else value


def _in_words(schedule: Schedule, changed: dict[str, Any]) -> str:
    if any(isinstance(value, dict | list) for value in changed.values()):
        return "Every row of its table"
    moves = []
    for field, value in changed.items():
        about = schedule.about(field)
        move = f"{show(getattr(schedule, field), about.unit)} → {show(value, about.unit)}"
        moves.append(move if len(changed) == 1 else f"{about.label} {move}")
    return "; ".join(moves)


def _refusal(schedule: Schedule, values: dict[str, Any]) -> str:
    try:
        schedule.read(values)
    except Refusal as refusal:
        return refusal.faults[0].problem
    return ""
