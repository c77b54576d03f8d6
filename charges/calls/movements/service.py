"""Asking for, approving and cancelling a deposit, return or substitution. The product moves no money."""

import datetime as dt
from urllib.parse import urlencode

from django.urls import reverse

from charges.calls.collateral.trial import Trial
from charges.calls.ledger.settling import settle
from charges.calls.models import NOTHING, Movement
from charges.calls.movements import progress
from charges.calls.movements.asked import CANCELLATION, MOVEMENT, asked_in, rejection_reason, submitted, undecided
from charges.calls.movements.debits import movement_approved
from charges.calls.movements.legs import describe_legs
from charges.calls.movements.loading import as_fact
from charges.calls.rules import rules_of
from charges.engine.deposits.collateral import Quantities
from margin_admin.clock import AsOf, now, today
from margin_admin.errors import Conflict, Fault, Forbidden, NotYet
from margin_admin.governance import alerts, approvals
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import WORKER, Power
from margin_admin.jobs.mail import outbox
from margin_admin.units import cents
from members.models import Account

# Each of a member's requests is rehearsed under the lock, and emailed to the approvers.
MOST_UNDECIDED = 25
MOST_A_DAY = 100


@locked()
def request(by: User, account: Account, legs: Quantities, note: str = "") -> Proposal:
    """Asks for a movement, as a member or on its behalf. A duplicate is refused."""
    if by.can(Power.VIEW_OWN) and account.member_id != by.member:
        raise Forbidden("That is not your account.")
    title = f"{account.pk}: {describe_legs(legs)}"
    payload = {"account": account.pk, "member": account.member_id, "legs": dict(legs)}
    for twin in undecided().filter(payload__account=account.pk, proposer=by):
        if asked_in(twin).legs == legs:
            raise Conflict(f"You have already asked for this in request {twin.pk}, which awaits approval.")
    if by.can(Power.VIEW_OWN):
        _refuse_too_many(by.member)
    return approvals.propose(by, MOVEMENT, title[:200], note.strip() or title, payload)


def _refuse_too_many(member: str) -> None:
    """Refuses a member whose users have made as many requests as they may. The staff can still ask for it."""
    own = submitted().filter(proposer__member=member)
    if own.filter(status=Proposal.Status.PENDING).count() >= MOST_UNDECIDED:
        raise Conflict(
            f"A member may have {MOST_UNDECIDED} requests awaiting approval. Withdraw one, or wait for a decision."
        )
    if own.filter(created_at__gt=now() - dt.timedelta(days=1)).count() >= MOST_A_DAY:
        raise Conflict(f"A member may make {MOST_A_DAY} requests in 24 hours. Ask the clearing house to make this one.")


def check(proposal: Proposal) -> None:
    """Refuses a movement that has obstacles. A member who asks meets only those that it may see; approval meets all."""
    is_being_asked = proposal.status == Proposal.Status.DRAFT
    if not is_being_asked and progress.left_at(proposal):
        return  # its approval lets nothing more out, and only says what the fall was
    asked = asked_in(proposal)
    for_member = is_being_asked and is_a_members(proposal)
    if obstacles := Trial.of(asked.account, asked.legs, for_member).obstacles:
        raise NotYet(*map(Fault, obstacles))


def needs_senior(proposal: Proposal) -> bool:
    """Whether it would bring today's returns to its member, in every account and division, to the threshold."""
    asked = asked_in(proposal)
    trial = Trial.of(asked.account, asked.legs)
    if not trial.returned:
        return False
    account = trial.held.account
    approved = Movement.objects.filter(account__member=account.member_id, cancelled_at=None, returned__gt=NOTHING)
    todays = list(approved.filter(approved_at__gte=AsOf(today(), dt.time.min).instant).select_related("account"))
    total = trial.returned + sum(each.returned for each in todays)
    divisions = {account.division, *(each.account.division for each in todays)}
    return any(cents(total) >= cents(rules_of(division).senior_returns) for division in divisions)


def approve(by: User, proposal: Proposal) -> None:
    """Stores an approved movement, which sets aside what it takes out, and settles its account."""
    asked = asked_in(proposal)
    movement = Movement.objects.create(
        account_id=asked.account,
        proposal=proposal,
        legs=asked.legs,
        returned=Trial.of(asked.account, asked.legs).returned,
        asked_at=proposal.created_at,
    )
    record(by, "movement.approved", movement, proposal.rationale, after={"account": asked.account, "legs": asked.legs})
    movement_approved.send(Movement, by=by, movement=movement)
    movement.refresh_from_db()  # the bank may have paid it already
    alerts.resolve(WORKER, progress.unapproved_alert_key(proposal), "The request has been approved.")
    _settle(by, movement)
    tell_outcome(proposal)


@locked()
def request_cancellation(by: User, movement: Movement, reason: str) -> Proposal:
    """Asks a second person to approve cancelling a movement, since that raises what counts as held."""
    title = f"Cancel {str(movement).lower()} in {movement.account_id}"
    return approvals.propose(by, CANCELLATION, title, reason, {"movement": movement.pk})


def bar_to_cancelling(movement: Movement) -> str:
    """Why a movement cannot be cancelled, if it cannot."""
    if movement.cancelled_at:
        return f"{movement} is already cancelled."
    if movement.paid_at:
        return f"{movement} cannot be cancelled, since the bank has paid it."
    if movement.shown_at:
        return f"{movement} cannot be cancelled, since a balance has shown it."
    return ""


def cancel(by: User, movement: Movement, reason: str) -> None:
    """Cancels an approved movement, so that what it set aside counts as held again."""
    movement.cancelled_at = now()
    movement.save(update_fields=["cancelled_at"])
    record(by, "movement.cancelled", movement, reason)
    _settle(by, movement)
    _tell_member(movement.proposal, "cancelled", "It had been approved, and will now not go ahead.")


def _settle(by: User, movement: Movement) -> None:
    settle(by, [movement.account_id], as_fact(movement).at, cash_moved=True)


def is_a_members(proposal: Proposal) -> bool:
    """Whether the member itself made this request."""
    return bool(proposal.proposer and proposal.proposer.can(Power.VIEW_OWN))


def portal_page_of(proposal: Proposal) -> str:
    """The address at which the member sees a request."""
    return f"{reverse('portal:collateral')}?{urlencode({'account': asked_in(proposal).account})}"


def tell_outcome(proposal: Proposal) -> None:
    """Emails the member how a request has ended, unless its own user has just been told, or withdrew it."""
    asker = proposal.proposer
    if asker and is_a_members(proposal) and (asker.email or proposal.status == Proposal.Status.WITHDRAWN):
        return
    _tell_member(proposal, proposal.status, rejection_reason(proposal))


def _tell_member(proposal: Proposal, outcome: str, more: str) -> None:
    asked = asked_in(proposal)
    member = Account.objects.select_related("member").get(pk=asked.account).member
    addresses = [member.email]
    if proposal.proposer and is_a_members(proposal):
        addresses.append(proposal.proposer.email)
    what = describe_legs(asked.legs)
    subject = f"{outcome.capitalize()}: {asked.account}: {what}"[:200]
    news = f"Request {proposal.pk}, to {what} in {asked.account}, is {outcome}. {more}".strip()
    body = f"{news}\n\n{outbox.link(portal_page_of(proposal))}"
    if to := [address for address in dict.fromkeys(addresses) if address]:
        outbox.post([outbox.new_email(to, subject, body, member=member.code, about=outbox.about(proposal))])
