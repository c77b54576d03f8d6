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
from charges.engine.errata import TIPS_OFFSET
from charges.engine.inputs import Inputs
from charges.engine.portfolio.asset_groups import by_asset_group
from charges.engine.var import curve_risk, offsets
from charges.engine.var.bonds import TENORS
from charges.engine.var.curve_history import Moves
from charges.engine.var.curve_risk import CurveRisk
from charges.engine.var.feed import FED, fed_var
from charges.engine.var.offsets import IS_SPLIT, LEG, Leg, Losses
from charges.engine.var.quantile import largest, losses_in_blocks, move_at
from margin_admin.errors import gather
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS
from parameters.schedules.rules.var import FixedIncomeVar

_ENOUGH_HISTORY = 0.75  # of the look-back
_BREAKEVENS = "On the real curve, TIPS also gain when the breakeven rises: the nominal yield less the real one."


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
    history = risk.history
    groups = groups.not_netting(sheet.holdings, sheet.holdings.is_of_unknown_size)
    spread_rate, floor_rate = groups.column("spread_rate"), groups.column("floor_rate")
    spread = groups.net * spread_rate * modelled[:, None]
    floor = groups.gross * floor_rate * modelled[:, None]
    simulated = risk.losses(lambda exposure: ranked_losses(exposure, history.changes, history.rank))
    filtered = risk.losses(lambda exposure: ranked_losses(exposure, history.filtered, history.rank))
    parts = {
        "simulated_var": to_cents(simulated.standing),
        "filtered_var": to_cents(filtered.standing),
        "spread_risk": to_cents(spread.sum(axis=1)),
        "var_floor": to_cents(floor.sum(axis=1)),
    }
    historical = np.maximum(parts["simulated_var"], parts["filtered_var"])
    model = np.maximum(historical + parts["spread_risk"], parts["var_floor"])
    tables = {}
    if sheet.detailed:
        tables = {
            **_workings(sheet, risk, "simulated", history.changes, simulated),
            **_workings(sheet, risk, "filtered", history.filtered, filtered),
            "spread_groups": groups.table(rate=spread_rate, charge=spread),
            "floor_groups": groups.table(rate=floor_rate, charge=floor),
        }
        # Where the model was not used, it explains nothing.
        tables = {name: table.filter(modelled[table["p"].to_numpy()]) for name, table in tables.items()}
    terms = {FED.name: fed, "scenario_count": len(history.dates), "scenario_rank": history.rank}
    if risk.legs:
        terms[IS_SPLIT.name] = simulated.is_split
        for name, losses in (("simulated", simulated), ("filtered", filtered)):
            terms[f"{name}_whole"] = to_cents(np.maximum(losses.of_whole, 0)) / 100
            terms[f"{name}_legs"] = to_cents(losses.added) / 100
    return Figures(
        parts | {"market_var": np.where(fed, sent, model)},
        terms,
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
    if not curve_risk.in_the_stress_period(history, var).any() and var.stress_start < inputs.day:
        warnings.append(f"The yields have none of the stress period, {var.stress_start} to {var.stress_end}.")
    return warnings


def _tips_warnings(inputs: Inputs, risk: CurveRisk) -> list[str]:
    warnings = []
    if risk.why_nominal:
        outcome = "offset nothing" if TIPS_OFFSET.key in inputs.errata else "are under-covered"
        warnings.append(f"TIPS {outcome}: {risk.why_nominal}.")
    known_on = risk.curves.dates[risk.curves.has_real_yields]
    due = min(np.datetime64(inputs.calendar.shift(inputs.day, -1)), risk.curves.dates[-1])
    if len(known_on) and known_on[-1] < due:
        warnings.append(f"The latest real yields are of {known_on[-1]}.")
    return warnings


def _workings(sheet: Sheet, risk: CurveRisk, model: str, changes: Floats, losses: Losses) -> dict[str, pl.DataFrame]:
    """One model's workings. Where the legs' sum stands, each leg is shown in its own deciding scenario."""
    history = risk.history
    tables = {f"{model}_by_leg": losses.table()} if risk.legs else {}
    tenors, contributors = [], []
    for leg, stands in losses.standing_legs():
        by_move = leg.exposure @ changes.T
        deciding = changes[move_at(by_move, history.rank)]
        if leg is not losses.whole:  # a leg that gains there is floored at 0
            deciding[(leg.exposure * deciding).sum(axis=1) < 0] = 0
        tenors.append(losses.labelled(_by_tenor(risk, leg, deciding, stands), leg))
        contributors.append(losses.labelled(_by_position(sheet, risk, leg, deciding, stands), leg))
        if leg is losses.whole and sheet.explains:
            every = np.arange(len(by_move))
            tables[f"{model}_losses"] = pl.DataFrame(
                {"p": every.repeat(len(changes)), "date": np.tile(history.dates, len(every)), "loss": by_move.ravel()}
            ).sort("loss", descending=True, maintain_order=True)
    tables[f"{model}_tenors"] = pl.concat(tenors)
    tables[f"{model}_contributors"] = pl.concat(contributors).sort("loss", descending=True)
    return tables


def _by_tenor(risk: CurveRisk, leg: Leg, deciding: Floats, portfolios: Flags) -> pl.DataFrame:
    p = np.flatnonzero(portfolios)
    rows = pl.DataFrame(
        {
            "p": p.repeat(len(risk.factors)),
            "tenor": pl.Series(risk.factors * len(p), dtype=pl.String),
            "per_bp": leg.exposure[p].ravel() / 1e4,
            "change": deciding[p].ravel() * 1e4,
            "loss": (leg.exposure[p] * deciding[p]).ravel(),
        }
    )
    is_always_shown = pl.col("tenor").is_in(list(TENORS)) & (leg is risk.whole)
    return rows.filter(is_always_shown | (pl.col("per_bp") != 0))


def _by_position(sheet: Sheet, risk: CurveRisk, leg: Leg, deciding: Floats, portfolios: Flags) -> pl.DataFrame:
    holdings = sheet.holdings
    among = leg.positions & portfolios[holdings.p]
    per_unit = (risk.per_unit[holdings.s[among]] * deciding[holdings.p[among]]).sum(axis=1)
    return holdings.names(among).with_columns(value=holdings.value[among], loss=holdings.quantity[among] * per_unit)


def _simulation(model: str, label: str, method: str) -> Component:
    ranked = "the loss at place {scenario_rank}, counting from the smallest, of {scenario_count} scenarios"

    def formula(values: Mapping[str, Any]) -> str:
        if values.get(IS_SPLIT.name):
            return f"max({{{model}_legs}}, {{{model}_whole}}), each being {ranked}"
        return ranked

    loss = Term("loss", "Loss")
    tenor = (Term("tenor", "Tenor", Unit.TEXT), LEG, Term("per_bp", "DV01"), Term("change", "Move", Unit.BPS))
    return Component(
        f"{model}_var",
        label,
        formula,
        method,
        (
            offsets.working(f"{model}_by_leg"),
            Working(f"{model}_tenors", "The scenario at that rank, by tenor", (*tenor, loss)),
            Working(f"{model}_losses", "Worst dates", (Term("date", "Scenario ending", Unit.TEXT), loss)),
            Working(
                f"{model}_contributors",
                "Largest contributors in that scenario",
                (Term("security", "Security", Unit.TEXT), LEG, Term("value", "Market value"), loss),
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
        IS_SPLIT,
        *(Term(f"{model}_legs", "Sum of the legs' losses") for model in ("simulated", "filtered")),
        *(Term(f"{model}_whole", "The whole portfolio's loss") for model in ("simulated", "filtered")),
        Term("scenario_rank", "⌈confidence × n⌉", Unit.NUMBER, confidential=True),
        Term("scenario_count", "n", Unit.NUMBER, confidential=True),
    ),
    reads=Reads.THE_BOOK,
)
