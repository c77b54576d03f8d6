"""Market VaR at GSD and MBSD, by historical simulation of the yield curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from charges.engine.asset_groups import grouped
from charges.engine.bonds import TENORS, exposure_by_tenor
from charges.engine.cents import Flags, Floats, sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.holdings import Holdings
from charges.engine.inputs import Inputs
from charges.engine.scenarios import Scenarios, scenarios
from charges.engine.var_feed import FED, fed_var
from margin_admin.errors import gather
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS
from parameters.schedules.var import FixedIncomeVar

# Multiplications in one product. Past this, OpenBLAS starts threads, which cost many times what they save.
_SMALL_PRODUCT = 250_000
_BLOCKS = 4  # of such products are ranked together, which still fits the processor's cache
_GROUP = 10  # scenarios
_ENOUGH_HISTORY = 0.75  # of the look-back


def compute(sheet: Sheet, skipped: Flags | None = None) -> Figures:
    holdings, inputs = sheet.holdings, sheet.inputs
    fed, sent = fed_var(sheet)
    modelled = holdings.has_positions & ~fed
    if skipped is not None:
        modelled &= ~skipped
    if not modelled.any():
        return Figures({"market_var": sent}, {FED.name: fed, "scenario_count": 0, "scenario_rank": 0})
    groups, per_unit, history = gather(
        lambda: sheet.once(grouped),
        lambda: exposure_by_tenor(holdings.securities, holdings.held(modelled[holdings.p]), inputs.day),
        lambda: scenarios(inputs.yields, sheet.parameters[FixedIncomeVar]),
    )
    exposure = _exposure(holdings, per_unit) * modelled[:, None]
    spread_rate, floor_rate = groups.column("spread_rate"), groups.column("floor_rate")
    spread, floor = groups.net * spread_rate * modelled[:, None], groups.gross * floor_rate * modelled[:, None]
    parts = {
        "simulated_var": to_cents(np.maximum(ranked_losses(exposure, history.changes, history.rank), 0)),
        "filtered_var": to_cents(np.maximum(ranked_losses(exposure, history.filtered, history.rank), 0)),
        "spread_risk": to_cents(spread.sum(axis=1)),
        "var_floor": to_cents(floor.sum(axis=1)),
    }
    model = np.maximum(
        np.maximum(parts["simulated_var"], parts["filtered_var"]) + parts["spread_risk"], parts["var_floor"]
    )
    tables = {}
    if sheet.detailed:
        tables = _by_scenario(sheet, history, exposure, per_unit) | {
            "spread_groups": groups.table(rate=spread_rate, charge=spread),
            "floor_groups": groups.table(rate=floor_rate, charge=floor),
        }
        # Where the model was not used, it explains nothing.
        tables = {name: table.filter(modelled[table["p"].to_numpy()]) for name, table in tables.items()}
    return Figures(
        parts | {"market_var": np.where(fed, sent, model)},
        {FED.name: fed, "scenario_count": len(history.dates), "scenario_rank": history.rank},
        tables,
        _stale_yields(inputs, history) + _thin_history(inputs, history),
    )


def _exposure(holdings: Holdings, per_unit: Floats) -> Floats:
    """portfolios × tenors. A security is exposed at no more than two tenors, which are neighbours."""
    tenors = per_unit.shape[1]
    nearer = np.minimum((per_unit != 0).argmax(axis=1), tenors - 2)
    tenor = nearer[:, None] + np.arange(2)
    of_position = np.take_along_axis(per_unit, tenor, axis=1).take(holdings.s, axis=0)
    of_position *= holdings.quantity[:, None]
    cells = tenor.take(holdings.s, axis=0)
    cells += (holdings.p * tenors)[:, None]
    return sum_by(cells.ravel(), of_position.ravel(), holdings.count * tenors).reshape(holdings.count, tenors)


def ranked_losses(exposure: Floats, changes: Floats, rank: int) -> Floats:
    """Each portfolio's rank-th smallest loss."""
    ranked = np.zeros(len(exposure))
    exposed = np.flatnonzero(exposure.any(axis=1))
    by_tenor = np.ascontiguousarray(changes.T)
    block = max(_SMALL_PRODUCT // changes.size, 1)
    losses = np.empty((min(_BLOCKS * block, len(exposed)), len(changes)))
    for start in range(0, len(exposed), _BLOCKS * block):
        rows = exposed[start : start + _BLOCKS * block]
        for first in range(0, len(rows), block):
            some = rows[first : first + block]
            np.matmul(exposure[some], by_tenor, out=losses[first : first + len(some)])
        ranked[rows] = _nth_largest(losses[: len(rows)], len(changes) - rank + 1)
    return ranked


def _nth_largest(losses: Floats, n: int) -> Floats:
    """Of each row. Its n largest all lie in the n groups with the largest maxima, so the rest need no ordering."""
    rows, groups = len(losses), losses.shape[1] // _GROUP
    if rows > 4 and groups > 4 * n:
        grouped = losses[:, : groups * _GROUP].reshape(rows, _GROUP, groups)
        highest = grouped.max(axis=1).argpartition(groups - n, axis=1)[:, groups - n :]
        columns = (highest[:, :, None] + groups * np.arange(_GROUP)).reshape(rows, -1)
        candidates = losses.ravel()[columns + losses.shape[1] * np.arange(rows)[:, None]]
        losses = np.hstack([candidates, losses[:, groups * _GROUP :]])
    return np.partition(losses, -n, axis=1)[:, -n]


def _stale_yields(inputs: Inputs, history: Scenarios) -> list[str]:
    last = history.dates[-1].item()
    return [f"The latest yields are of {last}."] if last < inputs.calendar.shift(inputs.day, -1) else []


def _thin_history(inputs: Inputs, history: Scenarios) -> list[str]:
    var = inputs.parameters[FixedIncomeVar]
    warnings = []
    if len(history.dates) < _ENOUGH_HISTORY * var.lookback_days:
        first = inputs.yields["date"][0]
        warnings.append(
            f"The yields begin on {first}: much less history than the {var.lookback_days:,} days asked for."
        )
    stressed = (history.dates >= np.datetime64(var.stress_start)) & (history.dates <= np.datetime64(var.stress_end))
    if not stressed.any() and var.stress_start < inputs.day:
        warnings.append(f"The yields have none of the stress period, {var.stress_start} to {var.stress_end}.")
    return warnings


def _by_scenario(sheet: Sheet, history: Scenarios, exposure: Floats, per_unit: Floats) -> dict[str, pl.DataFrame]:
    holdings, tables = sheet.holdings, {}
    every = np.arange(holdings.count)
    for model, changes in (("simulated", history.changes), ("filtered", history.filtered)):
        losses = exposure @ changes.T
        deciding = changes[np.argsort(losses, axis=1, kind="stable")[:, history.rank - 1]]
        tables[f"{model}_losses"] = pl.DataFrame(
            {"p": every.repeat(len(changes)), "date": np.tile(history.dates, len(every)), "loss": losses.ravel()}
        ).sort("loss", descending=True, maintain_order=True)
        tables[f"{model}_tenors"] = pl.DataFrame(
            {
                "p": every.repeat(len(TENORS)),
                "tenor": list(TENORS) * len(every),
                "per_bp": exposure.ravel() / 1e4,
                "change": deciding.ravel() * 1e4,
                "loss": (exposure * deciding).ravel(),
            }
        )
        loss = holdings.quantity * (per_unit[holdings.s] * deciding[holdings.p]).sum(axis=1)
        tables[f"{model}_contributors"] = (
            holdings.names().with_columns(value=holdings.value, loss=loss).sort("loss", descending=True)
        )
    return tables


def _simulation(model: str, label: str, method: str) -> Component:
    loss = Term("loss", "Loss")
    tenor = (
        Term("tenor", "Tenor", Unit.TEXT),
        Term("per_bp", "DV01"),
        Term("change", "Move", Unit.BPS),
    )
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
        ("positions", "prices", "yields"),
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
        _simulation("simulated", "Simulated VaR", "A scenario's loss is Σ exposure × yield change over the tenors."),
        _simulation(
            "filtered", "Filtered VaR", "Each tenor's move is scaled by its volatility now over its volatility then."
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
        Component("market_var", "Market VaR", _market_formula, feeds=("positions", "prices", "yields", "var")),
    ),
    (
        FED,
        Term("scenario_rank", "⌈confidence × n⌉", Unit.NUMBER, confidential=True),
        Term("scenario_count", "n", Unit.NUMBER, confidential=True),
    ),
    reads=Reads.THE_BOOK,
)
