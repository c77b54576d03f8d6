"""What each portfolio of bonds loses as the curves move, and how they have moved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from charges.engine.cents import Flags, Floats, sum_by
from charges.engine.charge import Sheet
from charges.engine.errata import TIPS_OFFSET
from charges.engine.portfolio.holdings import Holdings
from charges.engine.var.bonds import TENORS, exposure_by_tenor
from charges.engine.var.curve_history import Curves, Moves, curve_moves, curves_by_day
from charges.engine.var.feed import fed_var
from charges.engine.var.offsets import WHOLE, Leg, Losses, positions_by_leg
from margin_admin.errors import gather
from parameters.schedules.rules.var import FixedIncomeVar

FACTORS = [*TENORS, *(f"Breakeven, {tenor}" for tenor in TENORS)]
_MOST_MISSING = 0.25  # of the scenarios, or of the stress period


@dataclass(frozen=True)
class CurveRisk:
    factors: list[str]  # the tenors; and with real yields, their breakevens
    per_unit: Floats  # securities × factors
    whole: Leg
    legs: list[Leg]  # of the portfolios in which some positions offset nothing
    why_nominal: str  # why the TIPS that are held move on the nominal curve, if they do
    curves: Curves
    history: Moves

    def losses(self, measure: Callable[[Floats], Floats]) -> Losses:
        """A measure of loss, which is given exposures, for each whole portfolio and for each leg."""
        of_legs = [measure(leg.exposure) for leg in self.legs]
        return Losses(self.whole, self.legs, measure(self.whole.exposure), of_legs)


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
    by_curve = [per_unit]
    if curves.has_real_yields.any():
        by_curve.append(-per_unit * is_tips[:, None])  # a real yield is the nominal one less the breakeven
    why_nominal = _why_nominal(var, curves, history) if holds_tips else ""
    is_apart = bool(why_nominal) and TIPS_OFFSET.key in inputs.errata

    exposure = np.hstack([_exposure(holdings, each) for each in by_curve])
    whole = Leg(WHOLE, portfolios[holdings.p], portfolios, exposure * portfolios[:, None])
    legs = []
    for name, positions in positions_by_leg(holdings, portfolios, is_apart).items():
        exposure = np.hstack([_exposure(holdings, each, positions) for each in by_curve])
        legs.append(Leg(name, positions, holdings.total(positions) > 0, exposure))
    factors = FACTORS[: len(by_curve) * len(TENORS)]
    return CurveRisk(factors, np.hstack(by_curve), whole, legs, why_nominal, curves, history)


def in_the_stress_period(history: Moves, var: FixedIncomeVar) -> Flags:
    """Whether each scenario is of the stress period."""
    return (history.dates >= np.datetime64(var.stress_start)) & (history.dates <= np.datetime64(var.stress_end))


def _why_nominal(var: FixedIncomeVar, curves: Curves, history: Moves) -> str:
    """Why TIPS count as moving on the nominal curve; or nothing, if there are real yields enough."""
    if var.tips_curve == "nominal":
        return "the parameters move them on the nominal curve. Edition 2027 uses real yields"
    known_on = curves.dates[curves.has_real_yields]
    if not len(known_on):
        return "with no real yields, they move on the nominal curve. Deliver the real_yields feed"
    is_missing = ~np.isin(history.dates, known_on)
    if is_missing.sum() > _MOST_MISSING * len(is_missing):
        return f"over a quarter of the scenarios have no real yields, which begin on {known_on[0]}"
    when_stressed = is_missing[in_the_stress_period(history, var)]
    if when_stressed.sum() > _MOST_MISSING * len(when_stressed):
        return "over a quarter of the stress period has no real yields"
    return ""


def _exposure(holdings: Holdings, per_unit: Floats, among: Flags | slice = slice(None)) -> Floats:
    """Exposure as portfolios × tenors. A security is exposed at no more than two tenors, which are neighbours."""
    p, s = holdings.p[among], holdings.s[among]
    tenors = per_unit.shape[1]
    nearer = np.minimum((per_unit != 0).argmax(axis=1), tenors - 2)
    tenor = nearer[:, None] + np.arange(2)
    of_position = np.take_along_axis(per_unit, tenor, axis=1).take(s, axis=0)
    of_position *= holdings.quantity[among, None]
    cells = tenor.take(s, axis=0)
    cells += (p * tenors)[:, None]
    return sum_by(cells.ravel(), of_position.ravel(), holdings.count * tenors).reshape(holdings.count, tenors)
