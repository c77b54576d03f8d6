"""Returns of excess. On record, one is not mistaken for a payment taken back, and cannot be had twice."""

from decimal import Decimal

from charges.calls._collateral_now import on_deposit
from charges.calls._collateral_trial import bars_to_any_return
from charges.calls._settling import settle
from charges.calls.models import ExcessReturn
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.units import Unit, dollars, show

RETURN = "excess_return"
CANCELLATION = "excess_return_cancellation"


@locked()
def request(by: User, account: str, amount: Decimal, reason: str) -> Proposal:
    title = f"Return {show(amount, Unit.DOLLARS)} of excess from {account}"
    return approvals.propose(by, RETURN, title, reason, {"account": account, "amount": str(amount)})


def check(account: str, amount: Decimal) -> None:
    if amount <= 0:
        raise Refusal(Fault("Enter an amount greater than $0.", column="amount"))
    (held,) = on_deposit([account])
    if bar := next(bars_to_any_return(held), None):
        raise Conflict(bar)
    most = dollars(held.most_cash)
    if amount > most:
        raise Conflict(f"At most {show(most, Unit.DOLLARS)} can be returned from {account}.")


def approve(by: User, proposal: Proposal) -> None:
    set_aside(by, proposal, proposal.payload["account"], Decimal(proposal.payload["amount"]))


def set_aside(by: User, proposal: Proposal, account: str, amount: Decimal) -> None:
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
