"""An account whose balance has money that the bank never saw, or may have taken back, is paid nothing out."""

from collections.abc import Iterator

from charges.bank.loading import wire_of
from charges.bank.matching.reversals import takes_money_back
from charges.bank.models import BankEntry
from charges.bank.reconciliation.breaks import Cause
from charges.bank.reconciliation.overview import Overview
from margin_admin.units import Unit, show


def bars_to_returns(account: str) -> Iterator[str]:
    """Yields each reason that the bank's record gives to return nothing from this account."""
    yield from _rises_not_at_the_bank(account)
    for entry in BankEntry.objects.filter(status=BankEntry.Status.WAITING, likely_account=account, amount__lt=0):
        if entry.is_a_known_recall or takes_money_back(wire_of(entry)):
            amount = show(-entry.amount, Unit.DOLLARS)
            yield (
                f"The bank has taken back {amount} that may be {account}'s, "
                "so nothing can be returned until that entry is matched or assigned."
            )


def _rises_not_at_the_bank(account: str) -> Iterator[str]:
    """Yields a reason for each rise in the account's cash that the latest statement does not bear out."""
    day = Overview.latest().day
    for found in day.breaks if day else ():
        if found.account == account and found.cause == Cause.RISE:
            amount = show(abs(found.amount or 0), Unit.DOLLARS)
            yield (
                f"The bank never saw {amount} of {account}'s cash, "
                "so nothing can be returned until that break is cleared or accepted."
            )
