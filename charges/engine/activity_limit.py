"""The former limit on a Sponsoring Member's activity. It flags; it charges nothing."""

import polars as pl

from charges.engine.cents import to_cents
from charges.engine.charge import Charge, Figures, Sheet
from margin_admin.errors import listed
from members.terms import GSD
from parameters.schedules.declarations import ActivityException
from parameters.schedules.higher_of import HigherOf


def compute(sheet: Sheet) -> Figures:
    if sheet.parameters[HigherOf].method != "always":
        return Figures({})
    sponsors = sheet.inputs.reference.accounts.filter(pl.col("type") == "sponsored_omnibus")
    members = (
        sheet.portfolios.with_columns(var=sheet["var_charge"])
        .filter(pl.col("type").is_in(["dealer", "sponsored_omnibus"]) & pl.col("capital").is_not_null())
        .join(sponsors, on="member", how="semi")
        .group_by("member", "capital")
        .agg(pl.col("var").sum())
        .sort("member")
    )
    excepted = pl.Series([each.member for each in sheet.parameters.every(ActivityException)], dtype=pl.String)
    over = members.filter(members["var"].to_numpy() > to_cents(members["capital"])).with_columns(
        pl.col("var") / 100, barred=~pl.col("member").is_in(excepted.implode())
    )
    barred = over.filter("barred")["member"]
    warning = f"Barred from submitting sponsored activity, with VaR Charges above capital: {listed(barred)}."
    return Figures({}, tables={"activity_limit": over}, warnings=[warning] if len(barred) else [])


CHARGE = Charge((GSD,), compute, ())
