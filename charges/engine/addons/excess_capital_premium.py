"""A premium on VaR that a member's capital does not cover."""

import numpy as np
import polars as pl

from charges.engine.arrays import distinct, each_once, filled, flags, kept, known
from charges.engine.cents import Cents, cents_by, ratio, share_out, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term
from margin_admin.errors import listed
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.rules.add_ons import ExcessCapitalPremium
from parameters.schedules.timeline import InForce


def _counted(schedule: ExcessCapitalPremium, var_charge: Cents, haircut: Cents) -> Cents:
    """What of a portfolio's margin is set against its member's capital."""
    return var_charge + haircut if getattr(schedule, "with_haircut", False) else var_charge


def var_counted_in(charges: pl.DataFrame, parameters: InForce) -> Cents:
    """What of each portfolio's margin, in a `charges` table, is set against its member's capital."""
    haircut = charges["haircut"].to_numpy() if "haircut" in charges.columns else np.zeros(charges.height, np.int64)
    return _counted(parameters[ExcessCapitalPremium], charges["var_charge"].to_numpy(), haircut)


def compute(sheet: Sheet) -> Figures:
    """Each member's VaR above its capital, times the capped ratio of the two, shared among its portfolios."""
    schedule = sheet.parameters[ExcessCapitalPremium]
    cap = schedule.ratio_cap
    names, member = distinct(sheet.portfolios["member"])
    member = member + sheet.holdings.copy_number * len(names)
    count = member.max(initial=-1) + 1
    own_var = _counted(schedule, sheet["var_charge"], sheet["haircut"]) * ~flags(sheet.portfolios["segregated"])
    var = cents_by(member, own_var, count)
    has_capital = known(sheet.portfolios["capital"])
    capital, is_tested = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool)
    capital[member] = to_cents(filled(sheet.portfolios["capital"], 0))
    is_tested[member] = has_capital
    times = np.where(capital > 0, np.minimum(ratio(var, capital), cap), cap)
    premium = to_cents(np.maximum(var - capital, 0) / 100 * times) * is_tested
    terms = {
        "member_var": var[member] / 100,
        "capital": sheet.portfolios["capital"],
        "premium_ratio": times[member],
        "premium_weight": own_var / 100,
    }
    blank = each_once(kept(sheet.portfolios["member"], ~has_capital))
    warning = f"Capital is blank, so the Excess Capital Premium could not be tested, for: {listed(blank)}."
    amounts = {"excess_capital_premium": share_out(premium, member, own_var)}
    return Figures(amounts, terms, warnings=[warning] if len(blank) else [])


CHARGE = Charge(
    DIVISIONS,
    compute,
    (
        Component(
            "excess_capital_premium",
            "Excess Capital Premium",
            "max(0, {member_var} − {capital}) × {premium_ratio} × {premium_weight} / {member_var}",
            "Segregated accounts neither count towards it nor pay it. It is shared out by largest remainder.",
            schedules=("excess_capital_premium",),
            feeds=(),
            in_total=True,
        ),
    ),
    (
        Term("member_var", "The member's VaR in the division"),
        Term("capital", "Capital"),
        Term("premium_ratio", "VaR over capital, capped", Unit.NUMBER, confidential=True),
        Term("premium_weight", "This portfolio's VaR"),
    ),
    reads=Reads.FIGURES,
)
