"""What each portfolio of bonds loses as the curves move, and how they have moved."""

from dataclasses import dataclass

import numpy as np

from charges.engine.cents import Flags, Floats, sum_by
from charges.engine.charge import Sheet
from charges.engine.portfolio.holdings import Holdings
from charges.engine.var.bonds import TENORS, exposure_by_tenor
from charges.engine.var.curve_history import Curves, Moves, curve_moves, curves_by_day
from charges.engine.var.feed import fed_var
from margin_admin.errors import gather
from parameters.schedules.rules.var import FixedIncomeVar

FACTORS = [*TENORS, *(f"Breakeven, {tenor}" for tenor in TENORS)]


@dataclass(frozen=True)
class CurveRisk:
    factors: list[str]  # the tenors; and with real yields, their breakevens
    per_unit: Floats  # securities × factors
    exposure: Floats  # portfolios × factors
    holds_tips: bool
    curves: Curves
    history: Moves


def modelled(sheet: Sheet) -> Flags:
    """Whether each portfolio's VaR comes from our model: it has positions, and no row in the var feed."""
    return sheet.holdings.has_positions & ~fed_var(sheet)[0]


def risk_of_modelled(sheet: Sheet) -> CurveRisk:
    """The curve risk of every modelled portfolio."""
    return risk_of(sheet, sheet.once(modelled))


def risk_of(sheet: Sheet, portfolios: Flags) -> CurveRisk:
    """Those portfolios' exposure to each tenor, with the curves' past moves. The others' exposure is zero."""
    holdings, inputs = sheet.holdings, sheet.inputs
    var = sheet.parameters[FixedIncomeVar]
    held = holdings.held(portfolios[holdings.p])
    is_tips = holdings.is_of_type(["tips"])
    holds_tips = bool((held & is_tips).any())
    real_yields = None
    if holds_tips and var.tips_curve == "real" and len(inputs.feeds.get("real_yields", ())):
        real_yields = inputs.feeds["real_yields"]
    curves = curves_by_day(inputs.yields, real_yields, var.decay)
    per_unit, history = gather(
        lambda: exposure_by_tenor(holdings.securities, held, inputs.day), lambda: curve_moves(curves, var)
    )
    factors = list(TENORS)
    exposure = _exposure(holdings, per_unit)
    if curves.has_real_yields.any():
        to_breakevens = -per_unit * is_tips[:, None]  # a real yield is the nominal one less the breakeven
        factors = FACTORS
        exposure = np.hstack([exposure, _exposure(holdings, to_breakevens)])
        per_unit = np.hstack([per_unit, to_breakevens])
    return CurveRisk(factors, per_unit, exposure * portfolios[:, None], holds_tips, curves, history)


def _exposure(holdings: Holdings, per_unit: Floats) -> Floats:
    """Exposure as portfolios × tenors. A security is exposed at no more than two tenors, which are neighbours."""
    tenors = per_unit.shape[1]
    nearer = np.minimum((per_unit != 0).argmax(axis=1), tenors - 2)
    tenor = nearer[:, None] + np.arange(2)
    of_position = np.take_along_axis(per_unit, tenor, axis=1).take(holdings.s, axis=0)
    of_position *= holdings.quantity[:, None]
    cells = tenor.take(holdings.s, axis=0)
    cells += (holdings.p * tenors)[:, None]
    return sum_by(cells.ravel(), of_position.ravel(), holdings.count * tenors).reshape(holdings.count, tenors)
