"""Market VaR at GSD and MBSD, by replaying the yield curve's past moves, with spread risk and a floor.

A margined mortgage pool's haircut is applied in `compute`, as its asset group's `spread_rate` on net value and
`floor_rate` on gross value. The "haircut" component is only NSCC's. For a pledged pool, see `deposits.collateral`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from charges.engine.cents import Flags, Floats, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.inputs import Inputs
from charges.engine.portfolio.asset_groups import by_asset_group
from charges.engine.var import curve_risk
from charges.engine.var.bonds import TENORS
from charges.engine.var.curve_history import Moves
from charges.engine.var.curve_risk import CurveRisk
from charges.engine.var.feed import FED, fed_var
from charges.engine.var.quantile import largest, losses_in_blocks, move_at
from margin_admin.errors import gather
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS
from parameters.schedules.rules.var import FixedIncomeVar

_ENOUGH_HISTORY = 0.75  # of the look-back
_BREAKEVENS = "On the real curve, TIPS also gain when the breakeven rises: the nominal yield less the real one."
_UNDER_COVERED = "TIPS are under-covered:"


def compute(sheet: Sheet, skipped: Flags | None = None) -> Figures:
    """Market VaR of each portfolio not `skipped`. Here a mortgage pool is charged its spread and floor rates."""
    inputs = sheet.inputs
    fed, sent = fed_var(sheet)
    modelled = sheet.once(curve_risk.modelled)
    if skipped is not None:
        modelled = modelled & ~skipped
    if not modelled.any():
        return Figures({"market_var": sent}, {FED.name: fed, "scenario_count": 0, "scenario_rank": 0})
    groups, risk = gather(
        lambda: sheet.once(by_asset_group),
        lambda: sheet.once(curve_risk.risk_of_modelled) if skipped is None else curve_risk.risk_of(sheet, modelled),
    )
    exposure, history = risk.exposure, risk.history
    spread_rate, floor_rate = groups.column("spread_rate"), groups.column("floor_rate")
    spread = groups.net * spread_rate * modelled[:, None]
    floor = groups.gross * floor_rate * modelled[:, None]
    simulated = ranked_losses(exposure, history.changes, history.rank)
    filtered = ranked_losses(exposure, history.filtered, history.rank)
    parts = {
        "simulated_var": to_cents(np.maximum(simulated, 0)),
        "filtered_var": to_cents(np.maximum(filtered, 0)),
        "spread_risk": to_cents(spread.sum(axis=1)),
        "var_floor": to_cents(floor.sum(axis=1)),
    }
    historical = np.maximum(parts["simulated_var"], parts["filtered_var"])
    model = np.maximum(historical + parts["spread_risk"], parts["var_floor"])
    tables = {}
    if sheet.detailed:
        tables = _workings(sheet, risk) | {
            "spread_groups": groups.table(rate=spread_rate, charge=spread),
            "floor_groups": groups.table(rate=floor_rate, charge=floor),
        }
        # Where the model was not used, it explains nothing.
        tables = {name: table.filter(modelled[table["p"].to_numpy()]) for name, table in tables.items()}
    return Figures(
        parts | {"market_var": np.where(fed, sent, model)},
        {FED.name: fed, "scenario_count": len(history.dates), "scenario_rank": history.rank},
        tables,
        _stale_yields(inputs, history) + _thin_history(inputs, history) + _tips_warnings(inputs, risk),
    )


def ranked_losses(exposure: Floats, changes: Floats, rank: int) -> Floats:
    """Each portfolio's rank-th smallest loss."""
    ranked = np.zeros(len(exposure))
    for rows, losses in losses_in_blocks(exposure, changes):
        ranked[rows] = largest(losses, len(changes) - rank + 1)[:, 0]
    return ranked


def _stale_yields(inputs: Inputs, history: Moves) -> list[str]:
    last = history.dates[-1].item()
    return [f"The latest yields are of {last}."] if last < inputs.calendar.shift(inputs.day, -1) else []


def _thin_history(inputs: Inputs, history: Moves) -> list[str]:
    var = inputs.parameters[FixedIncomeVar]
    warnings = []
    if len(history.dates) < _ENOUGH_HISTORY * var.lookback_days:
        first = inputs.yields["date"][0]
        warnings.append(
            f"The yields begin on {first}: much less history than the {var.lookback_days:,} days asked for."
        )
    if not _stressed(inputs, history).any() and var.stress_start < inputs.day:
        warnings.append(f"The yields have none of the stress period, {var.stress_start} to {var.stress_end}.")
    return warnings


def _stressed(inputs: Inputs, history: Moves) -> Flags:
    var = inputs.parameters[FixedIncomeVar]
    return (history.dates >= np.datetime64(var.stress_start)) & (history.dates <= np.datetime64(var.stress_end))


def _tips_warnings(inputs: Inputs, risk: CurveRisk) -> list[str]:
    if not risk.holds_tips:
        return []
    if inputs.parameters[FixedIncomeVar].tips_curve == "nominal":
        return [f"{_UNDER_COVERED} the parameters move them on the nominal curve. Edition 2027 uses real yields."]
    known_on = risk.curves.dates[risk.curves.has_real_yields]
    if not len(known_on):
        return [f"{_UNDER_COVERED} with no real yields, they move on the nominal curve. Deliver the real_yields feed."]
    warnings = []
    is_known = np.isin(risk.history.dates, known_on)
    in_the_stress_period = is_known[_stressed(inputs, risk.history)]
    if in_the_stress_period.sum() < _ENOUGH_HISTORY * len(in_the_stress_period):
        warnings.append(f"{_UNDER_COVERED} over a quarter of the stress period has no real yields.")
    if is_known.mean() < _ENOUGH_HISTORY:
        warnings.append(
            f"{_UNDER_COVERED} over a quarter of the scenarios have no real yields, which begin on {known_on[0]}."
        )
    if known_on[-1] < min(np.datetime64(inputs.calendar.shift(inputs.day, -1)), risk.curves.dates[-1]):
        warnings.append(f"The latest real yields are of {known_on[-1]}.")
    return warnings


def _workings(sheet: Sheet, risk: CurveRisk) -> dict[str, pl.DataFrame]:
    holdings = sheet.holdings
    tables = {}
    history, exposure, per_unit = risk.history, risk.exposure, risk.per_unit
    every = np.arange(holdings.count)
    for model, changes in (("simulated", history.changes), ("filtered", history.filtered)):
        losses = exposure @ changes.T
        deciding = changes[move_at(losses, history.rank)]
        if sheet.explains:
            tables[f"{model}_losses"] = pl.DataFrame(
                {"p": every.repeat(len(changes)), "date": np.tile(history.dates, len(every)), "loss": losses.ravel()}
            ).sort("loss", descending=True, maintain_order=True)
        tables[f"{model}_tenors"] = pl.DataFrame(
            {
                "p": every.repeat(len(risk.factors)),
                "tenor": risk.factors * len(every),
                "per_bp": exposure.ravel() / 1e4,
                "change": deciding.ravel() * 1e4,
                "loss": (exposure * deciding).ravel(),
            }
        ).filter(pl.col("tenor").is_in(list(TENORS)) | (pl.col("per_bp") != 0))
        loss = holdings.quantity * (per_unit[holdings.s] * deciding[holdings.p]).sum(axis=1)
        tables[f"{model}_contributors"] = (
            holdings.names().with_columns(value=holdings.value, loss=loss).sort("loss", descending=True)
        )
    return tables


def _simulation(model: str, label: str, method: str) -> Component:
    loss = Term("loss", "Loss")
    tenor = (Term("tenor", "Tenor", Unit.TEXT), Term("per_bp", "DV01"), Term("change", "Move", Unit.BPS))
    return Component(
        f"{model}_var",
        label,
        "the loss at place {scenario_rank}, counting from the smallest, of {scenario_count} scenarios",
        method,
        (
            Working(f"{model}_tenors", "The scenario at that rank, by tenor", (*tenor, loss)),
            Working(f"{model}_losses", "Worst dates", (Term("date", "Scenario ending", Unit.TEXT), loss)),
            Working(
                f"{model}_contributors",
                "Largest contributors in that scenario",
                (Term("security", "Security", Unit.TEXT), Term("value", "Market value"), loss),
            ),
        ),
        ("var",),
        ("positions", "prices", "yields", "real_yields"),
    )


def _by_group(name: str, side: str) -> tuple[Working]:
    rate, charge = Term("rate", "Rate", Unit.FRACTION, confidential=True), Term("charge", "Charge", confidential=True)
    columns = (Term("group", "Asset group", Unit.TEXT), Term(side, f"{side.capitalize()} value"), rate, charge)
    return (Working(name, "By asset group", columns),)


def _market_formula(values: Mapping[str, Any]) -> str:
    if values[FED.name]:
        return "the figure in the var feed"
    return "max(max({simulated_var}, {filtered_var}) + {spread_risk}, {var_floor})"


CHARGE = Charge(
    FIXED_INCOME_DIVISIONS,
    compute,
    (
        _simulation(
            "simulated",
            "Simulated VaR",
            f"A scenario's loss is Σ exposure × yield change over the tenors. {_BREAKEVENS}",
        ),
        _simulation(
            "filtered",
            "Filtered VaR",
            f"Each tenor's move is scaled by its volatility now over its volatility then. {_BREAKEVENS}",
        ),
        Component(
            "spread_risk",
            "Spread risk",
            "Σ net value × spread rate",
            "",
            _by_group("spread_groups", "net"),
            ("asset_groups",),
        ),
        Component(
            "var_floor",
            "VaR floor",
            "Σ gross value × floor rate",
            "",
            _by_group("floor_groups", "gross"),
            ("asset_groups",),
        ),
        Component(
            "market_var", "Market VaR", _market_formula, feeds=("positions", "prices", "yields", "real_yields", "var")
        ),
    ),
    (
        FED,
        Term("scenario_rank", "⌈confidence × n⌉", Unit.NUMBER, confidential=True),
        Term("scenario_count", "n", Unit.NUMBER, confidential=True),
    ),
    reads=Reads.THE_BOOK,
)
