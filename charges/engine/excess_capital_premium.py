"""A premium on VaR that a member's capital does not cover."""

import numpy as np
import polars as pl

from charges.engine.cents import cents_by, ratio, share_out, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term
from margin_admin.errors import listed
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.add_ons import ExcessCapitalPremium


def compute(sheet: Sheet) -> Figures:
    schedule = sheet.parameters[ExcessCapitalPremium]
    cap = schedule.ratio_cap
    haircut = sheet["haircut"] * getattr(schedule, "with_haircut", False)
    members = sheet.portfolios.select("member", "capital").unique().sort("member")
    member = sheet.portfolios["member"].rank("dense").to_numpy().astype(np.intp) - 1
    own_var = (sheet["var_charge"] + haircut) * ~sheet.portfolios["segregated"].to_numpy()
    var, known = cents_by(member, own_var, members.height), members["capital"].is_not_null().to_numpy()
    capital = to_cents(members["capital"].fill_null(0))
    times = np.where(capital > 0, np.minimum(ratio(var, capital), cap), cap)
    premium = to_cents(np.maximum(var - capital, 0) / 100 * times) * known
    terms = {
        "member_var": var[member] / 100,
        "capital": sheet.portfolios["capital"],
        "premium_ratio": times[member],
        "premium_weight": own_var / 100,
    }
    blank = members.filter(pl.col("capital").is_null())["member"]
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
)
