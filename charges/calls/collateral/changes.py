"""Asking for a deposit, return or substitution, and what its approval sets aside. The product moves no money."""

from decimal import Decimal
from typing import Any

from django.db.models import QuerySet

from charges.calls.collateral.matching import outgoing
from charges.calls.collateral.trial import Trial, describe_leg, kind_of
from charges.calls.ledger.returns import set_aside
from charges.calls.ledger.settling import settle
from charges.calls.models import CollateralChange, ExcessReturn
from charges.engine.deposits.collateral import CASH, Quantities
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Forbidden
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from members.models import Account

BY_A_MEMBER = "collateral_of_a_member"
BY_THE_STAFF = "collateral_by_the_staff"
KINDS = (BY_A_MEMBER, BY_THE_STAFF)
CANCELLATION = "collateral_cancellation"


@locked()
def request(by: User, account: Account, legs: Quantities, note: str = "") -> Proposal:
    """Asks for a deposit, return or substitution, as a member or on its behalf. A duplicate is refused."""
    is_a_member = by.can(Power.VIEW_OWN)
    if is_a_member and account.member_id != by.member:
        raise Forbidden("That is not your account.")
    title = f"{account.pk}: {describe_legs(legs)}"
    payload = {"account": account.pk, "member": account.member_id, "legs": dict(legs)}
    pending = requests().filter(status=Proposal.Status.PENDING, payload__account=account.pk, proposer=by)
    if twin := next((each for each in pending if each.payload == payload), None):
        raise Conflict(f"You have already asked for this in request {twin.pk}, which awaits approval.")
    return approvals.propose(
        by, BY_A_MEMBER if is_a_member else BY_THE_STAFF, title[:200], note.strip() or title, payload
    )


def describe_legs(legs: Quantities) -> str:
    """A change in words, such as "return $5,000,000 of UST-04"."""
    out = " and ".join(describe_leg(name, quantity) for name, quantity in outgoing(legs).items())
    coming = " and ".join(describe_leg(name, quantity) for name, quantity in legs.items() if quantity > 0)
    return {
        "deposit": f"deposit {coming}",
        "return": f"return {out}",
        "substitution": f"substitute {coming} for {out}",
    }[kind_of(legs)]


def requests() -> QuerySet[Proposal]:
    """Every submitted request for a deposit, return or substitution."""
    return Proposal.objects.filter(kind__in=KINDS).exclude(status=Proposal.Status.DRAFT)


def check(proposal: Proposal) -> None:
    """Refuses a change that has obstacles. A member who asks meets only those that it may see; approval meets all."""
    for_member = proposal.kind == BY_A_MEMBER and proposal.status == Proposal.Status.DRAFT
    if obstacles := Trial.of(proposal.payload["account"], proposal.payload["legs"], for_member).obstacles:
        raise Conflict(*map(Fault, obstacles))


def approve(by: User, proposal: Proposal) -> None:
    """Sets aside what an approved change takes out. A deposit counts only when a balance shows it."""
    account, legs = proposal.payload["account"], proposal.payload["legs"]
    if kind_of(legs) == "deposit":
        return
    if legs.keys() == {CASH}:
        set_aside(by, proposal, account, Decimal(str(-legs[CASH])))
        return
    change = CollateralChange.objects.create(account_id=account, legs=legs, proposal=proposal)
    record(by, "collateral.approved", change, proposal.rationale, after={"account": account, "legs": legs})
    settle(by, [account], change.approved_at, cash_moved=True)


def progress_of(proposals: list[Proposal]) -> dict[int, str]:
    """Each request's status, by id. For an approved return or substitution: set_aside, shown or cancelled."""
    found: dict[int, Any] = {proposal.pk: proposal.status for proposal in proposals}
    returns = ExcessReturn.objects.filter(proposal__in=proposals).values_list("proposal", "cancelled_at", "is_shown")
    changes = CollateralChange.objects.filter(proposal__in=proposals).values_list(
        "proposal", "cancelled_at", "shown_at"
    )
    for key, cancelled, shown in (*returns, *changes):
        found[key] = "shown" if shown else "set_aside"
        if cancelled:
            found[key] = "cancelled"
    return found


@locked()
def request_cancellation(by: User, change: CollateralChange, reason: str) -> Proposal:
    """Asks a second person to approve cancelling a change, since that raises what counts as held."""
    title = f"Cancel {str(change).lower()} in {change.account_id}"
    return approvals.propose(by, CANCELLATION, title, reason, {"change": change.pk})


def check_cancellation(change: CollateralChange) -> None:
    """Refuses to cancel a change that is already cancelled, or that a balance has shown."""
    if change.cancelled_at or change.shown_at:
        raise Conflict("This change is already cancelled or completed.")


def cancel(by: User, change: CollateralChange, reason: str) -> None:
    """Cancels an approved change, so that what it set aside counts as held again."""
    change.cancelled_at = now()
    change.save(update_fields=["cancelled_at"])
    record(by, "collateral.cancelled", change, reason)
    settle(by, [change.account_id], change.approved_at, cash_moved=True)
