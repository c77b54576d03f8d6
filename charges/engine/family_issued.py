"""Long positions in what the member or its own family has issued."""

import numpy as np
import polars as pl

from charges.engine.cents import Flags, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term, Working
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.add_ons import FamilyIssued


def issued_by_family(sheet: Sheet) -> Flags:
    """By position. These leave the Volatility Charge."""
    holdings, members = sheet.holdings, sheet.inputs.reference.members
    kin = pl.coalesce(pl.format("family {}", "family"), pl.format("member {}", "member")).rank("dense").cast(pl.Int64)
    number = dict(members.select("member", kin=kin).iter_rows())
    issuer = holdings.of_security(pl.col("issuer").replace_strict(number, default=-1, return_dtype=pl.Int64))
    holder = sheet.portfolios["member"].replace_strict(number, return_dtype=pl.Int64).to_numpy()
    return np.asarray((issuer == holder[holdings.p]) & (holdings.quantity > 0))


def compute(sheet: Sheet) -> Figures:
    holdings, schedule, own = sheet.holdings, sheet.parameters[FamilyIssued], sheet.once(issued_by_family)
    rate = holdings.of_security(pl.when(pl.col("type") == "etn").then(schedule.etn_rate).otherwise(schedule.rate))
    charge = holdings.value * rate * own
    table = holdings.names(own).with_columns(value=holdings.value[own], rate=rate[own], charge=charge[own])
    return Figures({"family_issued": to_cents(holdings.total(charge))}, tables={"family_positions": table})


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
)
