"""Some accounts' deposits become collateral, and two members are left short only of cash."""

import polars as pl

from charges.calls.collateral.on_deposit import OnDeposit, on_deposit
from charges.demo.data.controls import with_controls
from charges.engine.deposits.collateral import CASH
from charges.feeds.sources import Source
from margin_admin.clock import AsOf
from members.models import Account
from members.terms import NSCC

PLEDGING = ("M01", "M02", "M03", "M04", "M05")
SHORT_OF_CASH = ("M01-MBSD", "M03-MBSD")
# Shares of what is held. They add up to more than a whole, since haircuts come off.
_BONDS = {"UST-00": 0.1, "UST-04": 0.2, "UST-09": 0.2, "TIPS-02": 0.05, "AGENCY-01": 0.12, "POOL-01": 0.13}
_AT_NSCC = {CASH: 0.7, "UST-04": 0.25, "UST-09": 0.15}


def collateral(as_of: AsOf) -> list[Source]:
    """A collateral file for the pledging members, which replaces their deposits of that time."""
    own = Account.objects.filter(member__in=PLEDGING).values_list("pk", flat=True)
    rows = [
        (held.account.pk, name, round(par, -3))
        for held in on_deposit(list(own), also=_BONDS)
        for name, par in _holdings(held).items()
    ]
    frame = pl.DataFrame(rows, ["account", "security", "quantity"], orient="row")
    return with_controls(collateral=frame.with_columns(as_of=pl.lit(as_of.stamp)))


def _holdings(held: OnDeposit) -> dict[str, float]:
    size = float(max(held.standing.held, held.standing.required))
    if held.account.pk in SHORT_OF_CASH:
        cash_minimum = held.must_remain.cash / 100
        return {CASH: cash_minimum * 0.6} | {name: 1.6 * share * size for name, share in _BONDS.items()}
    shares = _AT_NSCC if held.account.division == NSCC else {CASH: 0.4} | _BONDS
    return {name: share * size for name, share in shares.items()}
