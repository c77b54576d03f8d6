"""Requests for movements as they are stored, by this release and by earlier ones."""

import datetime as dt
from dataclasses import dataclass

from django.db.models import Q, QuerySet

from charges.calls.models import Movement
from charges.calls.movements.legs import DEPOSIT
from charges.engine.deposits.collateral import CASH, Quantities
from margin_admin.governance.models import Proposal, Rehearsal
from margin_admin.governance.rehearsal.wording import summary_for

MOVEMENT = "movement"
CANCELLATION = "movement_cancellation"
# A submitted request can never be changed, so those of release 0.2.0 keep their kinds and their payloads.
FORMERLY_BY_A_MEMBER = "collateral_of_a_member"
FORMERLY_BY_THE_STAFF = "collateral_by_the_staff"
FORMERLY_OF_EXCESS = "excess_return"
_KINDS = (MOVEMENT, FORMERLY_BY_A_MEMBER, FORMERLY_BY_THE_STAFF, FORMERLY_OF_EXCESS)
_FORMER_RECORDS = {"return": "calls.excessreturn", "change": "calls.collateralchange"}


@dataclass(frozen=True)
class Asked:
    account: str
    legs: Quantities


def asked_in(proposal: Proposal) -> Asked:
    """The movement that a request asks for."""
    if proposal.kind == FORMERLY_OF_EXCESS:
        return Asked(proposal.payload["account"], {CASH: -float(proposal.payload["amount"])})
    return Asked(proposal.payload["account"], proposal.payload["legs"])


def to_be_cancelled(proposal: Proposal) -> Movement:
    """The movement that a request asks to cancel."""
    ((name, key),) = proposal.payload.items()
    if name in _FORMER_RECORDS:
        return Movement.objects.get(formerly=f"{_FORMER_RECORDS[name]} {key}")
    return Movement.objects.get(pk=key)


def submitted() -> QuerySet[Proposal]:
    """Every submitted request for a deposit, return or substitution."""
    return Proposal.objects.filter(kind__in=_KINDS).exclude(status=Proposal.Status.DRAFT)


def undecided() -> QuerySet[Proposal]:
    """Those that await a decision."""
    return Proposal.objects.filter(kind__in=_KINDS, status=Proposal.Status.PENDING)


def unapproved_since(moment: dt.datetime) -> QuerySet[Proposal]:
    """Those that await a decision, or have been dropped since that moment. The oldest first."""
    was_open = Q(status=Proposal.Status.PENDING) | Q(closed_at__gte=moment)
    return submitted().filter(was_open).exclude(status=Proposal.Status.APPROVED).order_by("pk")


def progress_of(proposals: list[Proposal]) -> dict[int, str]:
    """Each request's status, by id. For an approved return or substitution: set_aside, shown or cancelled."""
    found = {proposal.pk: str(proposal.status) for proposal in proposals}
    for movement in Movement.objects.filter(proposal__in=proposals):
        if movement.cancelled_at:
            found[movement.proposal_id] = "cancelled"
        elif movement.kind != DEPOSIT:
            found[movement.proposal_id] = "shown" if movement.shown_at else "set_aside"
    return found


def outcomes_for_members(proposals: list[Proposal]) -> dict[int, str]:
    """What the approval of each did, by id, as far as its member may see.

    One that still waits has none: the lack of an outcome would tell the member of a call in review that bars it.
    """
    approved = {each.pk: each for each in proposals if each.status == Proposal.Status.APPROVED}
    found = {}
    for rehearsal in Rehearsal.objects.filter(proposal__in=list(approved)):  # the last is the one approved
        member = approved[rehearsal.proposal_id].payload.get("member", "")
        found[rehearsal.proposal_id] = summary_for(member, rehearsal.effects)
    return found


def rejection_reason(proposal: Proposal) -> str:
    """The reason for a rejection, which the member may see. Any other comment of an approver's is for the staff."""
    was_for_the_staff_alone = proposal.kind == FORMERLY_OF_EXCESS
    if proposal.status != Proposal.Status.REJECTED or was_for_the_staff_alone:
        return ""
    return proposal.closing_reason
