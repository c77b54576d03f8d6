"""A call on a sharp rise in VaR between cycles."""

from dataclasses import replace

import numpy as np
import polars as pl

from charges.engine.addons import gap_risk, repo
from charges.engine.cents import Cents, Flags, to_cents
from charges.engine.charge import Carried, Charge, Component, Figures, Sheet, Term
from charges.engine.inputs import PORTFOLIO
from charges.engine.intraday.parameter_breaks import last_cycles_var, thresholds
from charges.engine.intraday.relief import Relief
from charges.engine.var import equity, fixed_income
from charges.engine.var.curve_history import TOO_LITTLE_HISTORY
from charges.engine.var.feed import fed_var
from margin_admin.errors import Refusal, listed
from margin_admin.units import Unit
from members.terms import GSD, NSCC, portfolio_name
from parameters.schedules.rules.intraday import IntradaySupplemental

_COVERED_VAR = Carried(
    "covered_var",
    at_cycle=lambda sheet: sheet["var_charge"] + sheet["haircut"],
    after_check=lambda sheet: to_cents(sheet.terms["covered_var"]) + sheet["intraday_supplemental"],
)
_VAR_FED = Carried("var_fed", at_cycle=lambda sheet: sheet.terms["var_fed"], dtype=pl.Boolean)


def compute(sheet: Sheet) -> Figures:
    """The rise in each VaR Charge above what is covered, after relief, if it meets every threshold."""
    schedule = sheet.parameters[IntradaySupplemental]
    relief = Relief.of(sheet, "intraday_supplemental")
    unsent = ~fed_var(sheet)[0]
    warnings = []
    skipped = sheet.recalled("var_fed", False) & unsent
    try:
        var = _var_now(sheet, skipped)
    except Refusal as refusal:
        if any(fault.code != TOO_LITTLE_HISTORY for fault in refusal.faults):
            raise
        # A house that sends its own VaR has no yields here. A new portfolio must not stop its mark-to-market check.
        unknown = unsent & ~skipped & sheet.holdings.has_positions
        names = (portfolio_name(*key) for key in sheet.portfolios.filter(unknown).select(PORTFOLIO).iter_rows())
        history = "closes" if sheet.inputs.division == NSCC else "yields"
        warnings = [f"With no var row and too few {history}, a rise in VaR could not be tested for: {listed(names)}."]
        skipped = skipped | unknown
        var = _var_now(sheet, skipped)

    covered = sheet.recalled("covered_var") - relief.never_charged()
    rise = np.maximum(var - covered, 0) * ~skipped
    # An untested portfolio shows no exposure, so its relief must not shrink.
    relieved, left = relief.against(np.where(skipped, np.iinfo(np.int64).max // 2, rise))
    tested = np.maximum(rise - relieved, 0)
    of_var = to_cents(schedule.percent_threshold * last_cycles_var(sheet) / 100)
    charged = (tested >= to_cents(schedule.dollar_threshold)) & (tested >= of_var) & sheet.once(thresholds).third_holds
    terms = {
        "var_now": np.where(skipped, np.nan, var / 100),
        "covered_var": covered / 100,
        "supplemental_relief": relieved / 100,
        "rise_threshold": schedule.dollar_threshold,
        "rise_percent": schedule.percent_threshold,
    }
    return Figures({"intraday_supplemental": tested * charged}, terms, {"relief_intraday_supplemental": left}, warnings)


def _var_now(sheet: Sheet, skipped: Flags) -> Cents:
    if sheet.inputs.division == NSCC:
        return _volatility_charge_now(sheet, skipped)
    plain = replace(sheet, detailed=False)
    market = fixed_income.compute(plain, skipped).amounts["market_var"]
    return market + repo.compute(plain).amounts["repo_interest_volatility"]


def _volatility_charge_now(sheet: Sheet, skipped: Flags) -> Cents:
    # A row of the var feed is what spares a portfolio the need for history.
    inputs = sheet.inputs
    if skipped.any():
        untested = sheet.portfolios.filter(skipped).select(*PORTFOLIO, var=0.0)
        inputs = replace(inputs, var=pl.concat([inputs.var, untested], how="diagonal"))
    plain = Sheet(inputs, sheet.state, sheet.holdings)
    amounts = equity.compute(plain).amounts
    return amounts["market_var"] + amounts["haircut"] + gap_risk.compute(plain).amounts["gap_risk"]


CHARGE = Charge(
    (GSD, NSCC),
    compute,
    (
        Component(
            "intraday_supplemental",
            "Intraday supplemental deposit",
            lambda values: (
                "{var_now} − {covered_var} − {supplemental_relief}"
                if values["intraday_supplemental"]
                else "nothing: the rise from {covered_var} to {var_now} does not meet every test"
            ),
            "The rise must reach {rise_threshold} and {rise_percent} of {cycle_var}, "
            "and at GSD the third Parameter Break must hold. At NSCC each VaR Charge here includes the haircut.",
            schedules=("intraday_supplemental", "var"),
            feeds=("positions", "repos", "prices", "yields", "real_yields", "var"),
            in_total=True,
        ),
    ),
    (
        Term("var_now", "VaR Charge now"),
        Term("covered_var", "VaR Charge already covered"),
        Term("supplemental_relief", "Relief in force"),
        Term("rise_threshold", "Dollar threshold", confidential=True),
        Term("rise_percent", "Percentage threshold", Unit.FRACTION, confidential=True),
    ),
    carries=(_VAR_FED, _COVERED_VAR),
)
