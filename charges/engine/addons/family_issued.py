"""Long positions in what the member or its own family has issued."""

import numpy as np

from charges.engine.arrays import ABSENT, frame, picked, rows_of
from charges.engine.cents import Flags, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.portfolio.families import family_numbers
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.rules.add_ons import FamilyIssued


def issued_by_family(sheet: Sheet) -> Flags:
    """Whether each position is long in what its holder's family issued. These leave the Volatility Charge."""
    holdings, members = sheet.holdings, sheet.inputs.reference.members
    issuers = holdings.securities["issuer"]
    if issuers.null_count() == len(issuers):
        return np.zeros(len(holdings.p), dtype=bool)
    family = family_numbers(members)
    issuer = picked(family, rows_of(issuers, members["member"]), ABSENT)
    holder = family[rows_of(sheet.portfolios["member"], members["member"])]
    return np.asarray((issuer[holdings.s] == holder[holdings.p]) & (holdings.quantity > 0))


def compute(sheet: Sheet) -> Figures:
    """The value of each family-issued long position, times the rate for its type."""
    holdings, schedule = sheet.holdings, sheet.parameters[FamilyIssued]
    own = sheet.once(issued_by_family)
    rate = np.where(holdings.is_of_type(["etn"]), schedule.etn_rate, schedule.rate)[holdings.s]
    charge = holdings.value * rate * own
    amounts = {"family_issued": to_cents(holdings.total(charge))}
    if not sheet.explains:
        return Figures(amounts)
    table = frame(holdings.names(own), value=holdings.value[own], rate=rate[own], charge=charge[own])
    return Figures(amounts, tables={"family_positions": table})


_POSITIONS = (
    Term("security", "Security", Unit.TEXT),
    Term("value", "Market value"),
    Term("rate", "Rate", Unit.FRACTION, confidential=True),
    Term("charge", "Charge"),
)

CHARGE = Charge(
    (NSCC,),
    compute,
    (
        Component(
            "family_issued",
            "Family-issued securities",
            "Σ long value × rate",
            "These positions are left out of the Volatility Charge.",
            (Working("family_positions", "Positions", _POSITIONS),),
            ("family_issued",),
            in_total=True,
        ),
    ),
    reads=Reads.THE_BOOK,
)
