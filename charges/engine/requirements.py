"""From portfolios' totals to each account's requirement."""

import numpy as np
import polars as pl

from charges.engine._account_dates import within_dates
from charges.engine._columns import each_once, flags, frame, rows_of, taken
from charges.engine.cents import cents_by, to_cents
from charges.engine.charge import Sheet
from parameters.schedules.add_ons import Minimum


def requirements(sheet: Sheet) -> pl.DataFrame:
    """A row for every account of the division, in cents. The deposit is null where none is on record."""
    inputs = sheet.inputs
    names = each_once(inputs.reference._accounts_at(inputs.division))
    accounts = taken(inputs.reference.accounts, rows_of(names, inputs.reference.accounts["account"]))
    account = rows_of(sheet.portfolios["account"], names)
    minimum = int(to_cents(sheet.parameters[Minimum].amount))
    total = cents_by(account, sheet["total"], len(names))
    each_raised = cents_by(account, np.maximum(sheet["total"], minimum), len(names))
    raised = np.where(flags(accounts["segregated"]), each_raised, np.maximum(total, minimum))
    is_open = within_dates(np.datetime64(inputs.day), accounts["start"].to_numpy(), accounts["end"].to_numpy())
    deposits = pl.Series(to_cents(inputs.deposits["amount"].to_numpy()))
    return frame(
        accounts[["account", "member", "segregated"]],
        var_charge=cents_by(account, sheet["var_charge"], len(names)),
        total=total,
        requirement=np.where(is_open, raised, total),
        deposit=taken(deposits, rows_of(names, inputs.deposits["account"])),
    )
