"""Returns of excess. On record, one is not mistaken for a payment taken back, and cannot be had twice."""

import datetime as dt
from decimal import Decimal

from charges.calls.collateral.on_deposit import on_deposit
from charges.calls.collateral.trial import bars_to_any_return
from charges.calls.ledger.settling import settle
from charges.calls.models import CollateralChange, ExcessReturn
from margin_admin.clock import AsOf, now, today
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Alert, Proposal, User
from margin_admin.governance.roles import SCHEDULER
from margin_admin.pages.links import url_of
from margin_admin.units import Unit, dollars, show
from parameters.calendars.closures import calendars

RETURN = "excess_return"
CANCELLATION = "excess_return_cancellation"


@locked()
def request(by: User, account: str, amount: Decimal, reason: str) -> Proposal:
    """Asks a second person to approve a return of excess cash."""
    title = f"Return {show(amount, Unit.DOLLARS)} of excess from {account}"
    return approvals.propose(by, RETURN, title, reason, {"account": account, "amount": str(amount)})


def check(account: str, amount: Decimal) -> None:
    """Refuses a return that is barred, or that is more than the account can spare in cash."""
    if amount <= 0:
        raise Refusal(Fault("Enter an amount greater than $0.", column="amount"))
    (held,) = on_deposit([account])
    if bar := next(bars_to_any_return(held), None):
        raise Conflict(bar)
    most = dollars(held.most_cash)
    if amount > most:
        raise Conflict(f"At most {show(most, Unit.DOLLARS)} can be returned from {account}.")


def approve(by: User, proposal: Proposal) -> None:
    """Sets aside the amount of an approved request to return excess."""
    set_aside(by, proposal, proposal.payload["account"], Decimal(proposal.payload["amount"]))


def set_aside(by: User, proposal: Proposal, account: str, amount: Decimal) -> None:
    """Stores an approved return of cash, which stops counting as held, and settles the account."""
    approved = ExcessReturn.objects.create(account_id=account, amount=amount, proposal=proposal)
    record(by, "return.approved", approved, proposal.rationale, after={"account": account, "amount": amount})
    settle(by, [account], approved.approved_at, cash_moved=True)


@locked()
def request_cancellation(by: User, approved: ExcessReturn, reason: str) -> Proposal:
    """Asks a second person to approve cancelling a return, since that raises what counts as held."""
    title = f"Cancel the return of {show(approved.amount, Unit.DOLLARS)} from {approved.account_id}"
    return approvals.propose(by, CANCELLATION, title, reason, {"return": approved.pk})


def check_cancellation(approved: ExcessReturn) -> None:
    """Refuses to cancel a return that is already cancelled, or that a balance has shown."""
    if approved.cancelled_at or approved.is_shown:
        raise Conflict("This return has been cancelled already, or a balance has shown it.")


def cancel(by: User, approved: ExcessReturn, reason: str) -> None:
    """Cancels an approved return, so that its amount counts as held again."""
    approved.cancelled_at = now()
    approved.save(update_fields=["cancelled_at"])
    record(by, "return.cancelled", approved, reason)
    settle(by, [approved.account_id], approved.approved_at, cash_moved=True)


_ALERT_PREFIX = "set aside "
_DAYS_TO_SHOW = 2  # whole Business Days after its approval


def alert_unshown_returns() -> None:
    """Alerts the staff to returns and substitutions that stay set aside too long, and clears alerts that are over."""
    earlier = {"cancelled_at": None, "approved_at__lt": now() - dt.timedelta(days=_DAYS_TO_SHOW)}
    aside: list[ExcessReturn | CollateralChange] = [
        *ExcessReturn.objects.filter(is_shown=False, **earlier).select_related("account"),
        *CollateralChange.objects.filter(shown_at=None, **earlier).select_related("account"),
    ]
    late = {f"{_ALERT_PREFIX}{each.proposal_id}": each for each in aside if _is_late(each)}
    for key in late.keys() - set(Alert.objects.filter(key__in=late).values_list("key", flat=True)):
        message = (
            f"{late[key]} is still set aside in {late[key].account_id}, since no balance has shown it leave. "
            "If it has left already, or never will, ask to cancel it."
        )
        alerts.alert(key, alerts.Level.WARNING, message, url_of(late[key]), once=True)
    if settled := list(Alert.objects.filter(key__startswith=_ALERT_PREFIX, cleared_at=None).exclude(key__in=late)):
        alerts.clear(SCHEDULER, settled, "It is no longer set aside.")


def _is_late(approved: ExcessReturn | CollateralChange) -> bool:
    return calendars()[approved.account.division].shift(AsOf.of(approved.approved_at).day, _DAYS_TO_SHOW) < today()
