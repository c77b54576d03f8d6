"""An account whose balance has money that the bank never saw is paid nothing out."""

from collections.abc import Iterator

from charges.bank.reconciliation.breaks import Cause
from charges.bank.reconciliation.overview import Overview
from margin_admin.units import Unit, show


def bars_to_returns(account: str) -> Iterator[str]:
    """Yields a reason for each rise in the account's cash that the latest statement does not bear out."""
    day = Overview.latest().day
    for found in day.breaks if day else ():
        if found.account == account and found.cause == Cause.RISE:
            amount = show(abs(found.amount or 0), Unit.DOLLARS)
            yield (
                f"The bank never saw {amount} of {account}'s cash, "
                "so nothing can be returned until that break is cleared or accepted."
            )
