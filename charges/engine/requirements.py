"""From portfolios' totals to each account's requirement."""

from functools import lru_cache

import numpy as np
import polars as pl

from charges.engine._account_dates import within_dates
from charges.engine._columns import Itself, each_once, flags, frame, only, rows_of, taken
from charges.engine._deposits import Deposits, deposits
from charges.engine.cents import cents_by, to_cents
from charges.engine.charge import Sheet
from charges.engine.inputs import Reference
from members.terms import DIVISIONS
from parameters.schedules.add_ons import Minimum


def requirements(sheet: Sheet) -> pl.DataFrame:
    """A row for every account of the division, in cents. The deposit is null where none is on record."""
    return _against_deposits(sheet).requirements


def _against_deposits(sheet: Sheet) -> Deposits:
    inputs = sheet.inputs
    accounts = _accounts_in_order(Itself(inputs.reference), inputs.division).clone()
    names = accounts["account"]
    account = rows_of(sheet.portfolios["account"], names)
    minimum = int(to_cents(sheet.parameters[Minimum].amount))
    total = cents_by(account, sheet["total"], len(names))
    each_raised = cents_by(account, np.maximum(sheet["total"], minimum), len(names))
    raised = np.where(flags(accounts["segregated"]), each_raised, np.maximum(total, minimum))
    is_open = within_dates(np.datetime64(inputs.day), accounts["start"].to_numpy(), accounts["end"].to_numpy())
    required = frame(
        only(accounts, "account", "member", "segregated"),
        var_charge=cents_by(account, sheet["var_charge"], len(names)),
        total=total,
        requirement=np.where(is_open, raised, total),
    )
    return deposits(inputs, required)


@lru_cache(maxsize=len(DIVISIONS))
def _accounts_in_order(reference: Itself[Reference], division: str) -> pl.DataFrame:
    accounts = reference.it.accounts
    return taken(accounts, rows_of(each_once(reference.it._accounts_at(division)), accounts["account"]))
