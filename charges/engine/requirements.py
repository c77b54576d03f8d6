"""From portfolios' totals to each account's requirement."""

import polars as pl

from charges.engine._account_dates import is_open_on
from charges.engine.cents import to_cents
from charges.engine.charge import Sheet
from parameters.schedules.add_ons import Minimum


def requirements(sheet: Sheet) -> pl.DataFrame:
    """A row for every account of the division, in cents. The deposit is null where none is on record."""
    inputs = sheet.inputs
    minimum = int(to_cents(sheet.parameters[Minimum].amount))
    sums = (
        sheet.portfolios.select("account", var_charge=sheet["var_charge"], total=sheet["total"])
        .group_by("account")
        .agg(pl.col("var_charge", "total").sum(), each_raised=pl.col("total").clip(lower_bound=minimum).sum())
    )
    raised = pl.when("segregated").then("each_raised").otherwise(pl.col("total").clip(lower_bound=minimum))
    deposits = inputs.deposits.select("account", deposit=to_cents(inputs.deposits["amount"]))
    return (
        inputs.reference.accounts.filter(pl.col("division") == inputs.division)
        .join(sums, on="account", how="left")
        .with_columns(pl.col("var_charge", "total", "each_raised").fill_null(0))
        .with_columns(requirement=pl.when(is_open_on(inputs.day)).then(raised).otherwise("total"))
        .join(deposits, on="account", how="left")
        .select("account", "member", "segregated", "var_charge", "total", "requirement", "deposit")
        .sort("account")
    )
