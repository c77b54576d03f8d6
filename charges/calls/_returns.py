"""Returns of excess. On record, one is not mistaken for a payment taken back, and cannot be had twice."""

from decimal import Decimal

from charges.calls import life
from charges.calls._settling import settle
from charges.calls._standing import standings
from charges.calls._waiting import doubted_accounts
from charges.calls.models import ExcessReturn
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.units import Unit, dollars, show

RETURN, CANCELLATION = "excess_return", "excess_return_cancellation"


@locked()
def request(by: User, account: str, amount: Decimal, reason: str) -> Proposal:
    title = f"Return {show(amount, Unit.DOLLARS)} of excess from {account}"
    return approvals.propose(by, RETURN, title, reason, {"account": account, "amount": str(amount)})


def check(account: str, amount: Decimal) -> None:
    if amount <= 0:
        raise Refusal(Fault("Enter an amount greater than $0.", column="amount"))
    if life.open_calls().filter(account=account).exists():
        raise Conflict(f"{account} has an open call, so nothing can be returned.")
    if account in doubted_accounts():
        raise Conflict(f"Suspect data bears on {account}, so nothing can be returned until that is settled.")
    (standing,) = standings([account])
    # A payment that no balance has shown may yet fail, so it cannot be paid out again.
    unshown = sum(each.amount for each in standing.cash.memory.payments if not each.is_doubted)
    most = max(standing.excess - dollars(unshown), dollars(0))
    if amount > most:
        raise Conflict(f"At most {show(most, Unit.DOLLARS)} can be returned from {account}.")


def approve(by: User, proposal: Proposal) -> None:
    account, amount = proposal.payload["account"], Decimal(proposal.payload["amount"])
    approved = ExcessReturn.objects.create(account_id=account, amount=amount, proposal=proposal)
    record(by, "return.approved", approved, proposal.rationale, after={"account": account, "amount": amount})
    settle(by, [account], approved.approved_at, cash_moved=True)


@locked()
def request_cancellation(by: User, approved: ExcessReturn, reason: str) -> Proposal:
    """It raises what counts as held, so it takes a second person too."""
    title = f"Cancel the return of {show(approved.amount, Unit.DOLLARS)} from {approved.account_id}"
    return approvals.propose(by, CANCELLATION, title, reason, {"return": approved.pk})


def check_cancellation(approved: ExcessReturn) -> None:
    if approved.cancelled_at or approved.is_shown:
        raise Conflict("This return has been cancelled already, or a balance has shown it.")


def cancel(by: User, approved: ExcessReturn, reason: str) -> None:
    approved.cancelled_at = now()
    approved.save(update_fields=["cancelled_at"])
    record(by, "return.cancelled", approved, reason)
    settle(by, [approved.account_id], approved.approved_at, cash_moved=True)
