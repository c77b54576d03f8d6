"""From portfolios' totals to each account's requirement."""

import numpy as np
import polars as pl

from charges.engine.arrays import flags, frame, only, rows_of
from charges.engine.cents import Cents, Flags, Indexes, cents_by, to_cents
from charges.engine.charge import Sheet
from charges.engine.deposits.on_deposit import Deposits, deposits
from charges.engine.portfolio.account_dates import within_dates
from parameters.schedules.rules.add_ons import Minimum


def raised_to_minimum(totals: Cents, account: Indexes, is_segregated: Flags, minimum: int) -> Cents:
    """Each account's requirement, from its portfolios' totals. In a segregated one, each owes the minimum."""
    count = len(is_segregated)
    each_raised = cents_by(account, np.maximum(totals, minimum), count)
    return np.where(is_segregated, each_raised, np.maximum(cents_by(account, totals, count), minimum))


def requirements_against_deposits(sheet: Sheet) -> Deposits:
    """Each account's requirement and deposit, in cents. The deposit is null where none is on record."""
    inputs = sheet.inputs
    accounts = inputs.reference.accounts.filter(pl.col("division") == inputs.division).sort("account")
    names = accounts["account"]
    account = rows_of(sheet.portfolios["account"], names)
    minimum = int(to_cents(sheet.parameters[Minimum].amount))
    total = cents_by(account, sheet["total"], len(names))
    raised = raised_to_minimum(sheet["total"], account, flags(accounts["segregated"]), minimum)
    is_open = within_dates(np.datetime64(inputs.day), accounts["start"].to_numpy(), accounts["end"].to_numpy())
    required = frame(
        only(accounts, "account", "member", "segregated"),
        var_charge=cents_by(account, sheet["var_charge"], len(names)),
        total=total,
        requirement=np.where(is_open, raised, total),
    )
    return deposits(inputs, required)
