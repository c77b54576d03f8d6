"""The former limit on a Sponsoring Member's activity. It flags; it charges nothing."""

import numpy as np

from charges.engine.arrays import distinct, equal, flags, frame, is_among, kept, known
from charges.engine.cents import cents_by, to_cents
from charges.engine.charge import Charge, Figures, Reads, Sheet
from margin_admin.errors import listed
from members.terms import GSD
from parameters.schedules.rules.declarations import ActivityException
from parameters.schedules.rules.higher_of import HigherOf


def compute(sheet: Sheet) -> Figures:
    """List the sponsors whose VaR Charges exceed their capital, and warn of those with no exception."""
    if sheet.parameters[HigherOf].method != "always":
        return Figures({})
    portfolios, accounts = sheet.portfolios, sheet.inputs.reference.accounts
    sponsors = kept(accounts["member"], equal(accounts["type"], "sponsored_omnibus"))
    counts = is_among(portfolios["type"], ["dealer", "sponsored_omnibus"])
    counts = counts & known(portfolios["capital"]) & is_among(portfolios["member"], sponsors)
    members, member = distinct(kept(portfolios["member"], counts))
    var = cents_by(member, sheet["var_charge"][counts], len(members))
    capital = np.zeros(len(members))
    capital[member] = portfolios["capital"].to_numpy()[counts]
    is_excepted = is_among(members, [each.member for each in sheet.parameters.every(ActivityException)])
    over = kept(frame(members, capital=capital, var=var / 100, barred=~is_excepted), var > to_cents(capital))
    barred = kept(over["member"], flags(over["barred"]))
    warning = f"Barred from submitting sponsored activity, with VaR Charges above capital: {listed(barred)}."
    return Figures({}, tables={"activity_limit": over}, warnings=[warning] if len(barred) else [])


CHARGE = Charge((GSD,), compute, (), reads=Reads.FIGURES)
