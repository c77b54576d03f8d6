"""A finished cycle's requirements with other waivers in place of its own, so that two cycles compare like with like."""

import numpy as np
import polars as pl

from charges.engine.addons.waived import WAIVED, waived_under
from charges.engine.arrays import flags, frame, only, rows_of
from charges.engine.catalogue import TOTAL_FLOOR
from charges.engine.cents import Cents, cents_by, to_cents
from charges.engine.deposits.requirements import raised_to_minimum
from charges.engine.inputs import Outcome
from parameters.schedules.rules.add_ons import Minimum
from parameters.schedules.rules.declarations import Waiver
from parameters.schedules.timeline import InForce


def _totals(charges: pl.DataFrame, waived: Cents | int) -> Cents:
    """Each portfolio's total, with these amounts in place of its `waived`."""
    charged = charges["total"].to_numpy() - charges[TOTAL_FLOOR].to_numpy()
    if WAIVED in charges.columns:
        charged = charged - charges[WAIVED].to_numpy()
    return np.asarray(np.maximum(charged + waived, 0))


def has_waived(cycle: Outcome) -> bool:
    """Whether a waiver took anything off a cycle."""
    charges = cycle.tables["charges"]
    return WAIVED in charges.columns and bool(charges[WAIVED].sum())


def before_waivers(cycle: Outcome) -> pl.DataFrame:
    """Each account's requirement, or what its totals came to before any waiver if that is more."""
    accounts = only(cycle.tables["requirements"], "account", "requirement")
    if not has_waived(cycle):
        return accounts
    charges = cycle.tables["charges"]
    total = cents_by(rows_of(charges["account"], accounts["account"]), _totals(charges, 0), accounts.height)
    return frame(accounts["account"], requirement=np.maximum(accounts["requirement"].to_numpy(), total))


def with_waivers_of(later: InForce, cycle: Outcome, its_own: InForce) -> dict[str, tuple[int, int]]:
    """The total and requirement, in cents, of each account that the `later` waivers would change in this cycle.

    A share is of the cycle's own component, so nothing of a later cycle's input comes into it.
    """
    if later.every(Waiver) == its_own.every(Waiver):
        return {}
    charges, accounts = cycle.tables["charges"], cycle.tables["requirements"]
    totals = _totals(charges, waived_under(later, charges))
    account = rows_of(charges["account"], accounts["account"])
    minimum = int(to_cents(its_own[Minimum].amount))
    total = cents_by(account, totals, accounts.height)
    required = raised_to_minimum(totals, account, flags(accounts["segregated"]), minimum)
    changed = np.unique(account[totals != charges["total"].to_numpy()])
    return {accounts["account"][row]: (int(total[row]), int(required[row])) for row in changed.tolist()}
