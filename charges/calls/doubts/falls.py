"""What a suspect fall counts for. It lowers what is held while it may be real, and completes no movement.

If the balance then comes back, and no payment explains that, the fall is taken for a slip until it is confirmed.
"""

from collections.abc import Collection
from dataclasses import replace

from charges.calls.collateral.timeline import ReportedBalance
from charges.calls.doubts.explanations import Move, par_and_cash
from charges.calls.ledger.reported import Dated, StruckAt
from charges.feeds.suspects.amounts import BACK_AGAIN
from charges.feeds.suspects.finding import Finding, money
from margin_admin.clock import AsOf, now


def is_a_fall(finding: Finding) -> bool:
    """Whether it is about a value that is below the one before."""
    return (finding.value or 0) < (finding.against or 0)


def with_suspect_falls(
    account: str, balances: list[Dated], fell_at: Collection[AsOf], struck_at: StruckAt
) -> list[Dated]:
    """One account's balances as they count, given the times of its suspect falls."""
    least, most = BACK_AGAIN
    found: list[Dated] = []
    fallen: list[Dated] = []  # a suspect fall, and the balances that repeat it
    for as_of, balance in balances:
        size = par_and_cash(balance)
        if fallen and size > par_and_cash(fallen[0][1]) * most:
            _, before = found[-1]
            is_back = balance.at <= now() and size >= par_and_cash(before) * least
            if is_back and not Move(account, fallen[0][1], balance, struck_at).was_paid_in():
                fallen = [(at, _as_a_slip(each, before)) for at, each in fallen]
            found += fallen
            fallen = []
        if fallen or (found and as_of in fell_at and not balance.is_doubted):
            fallen.append((as_of, replace(balance, is_a_suspect_fall=True)))
        else:
            found.append((as_of, balance))
    return found + fallen


def _as_a_slip(fallen: ReportedBalance, before: ReportedBalance) -> ReportedBalance:
    label = f"{fallen.label}, which is taken for a slip at {money(par_and_cash(fallen))} and counts as the one before"
    return replace(before, at=fallen.at, label=label, is_doubted=True)
