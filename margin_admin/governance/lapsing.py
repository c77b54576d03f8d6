"""A pending request whose subject has changed lapses by itself, so that it never stands in the way of a new one."""

from collections.abc import Callable
from contextlib import suppress

from django.db import OperationalError
from django.db.models import QuerySet

from margin_admin.errors import NotYet, Refusal
from margin_admin.governance import steps
from margin_admin.governance.audit import locked
from margin_admin.governance.kinds import KINDS
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import SCHEDULER

Status = Proposal.Status
Test = Callable[[Proposal], None]


def lapse_outdated(among: QuerySet[Proposal] | None = None, test: Test = steps.check) -> None:
    """Lapses each pending request that can never go ahead. Each tick does this for them all."""
    if among is None:
        among = Proposal.objects.all()
    for proposal in among.filter(status=Status.PENDING, kind__in=list(KINDS)).order_by("id"):
        lapse_if_outdated(proposal, test)


def follow_approval(approved: Proposal, rivals: list[Proposal]) -> None:
    """Lapses at once what an approval has plainly outdated: its twins, and those with another basis now."""
    with suppress(OperationalError):  # the approval is stored, and the next tick will do this
        for rival in rivals:
            lapse_if_outdated(rival, cause=f"Request {approved.pk}, “{approved.title}”, was approved first.")
        lapse_outdated(Proposal.objects.filter(kind=approved.kind, title=approved.title))
        lapse_outdated(test=steps.check_basis)


def rivals_of(proposal: Proposal) -> list[Proposal]:
    """Returns the other pending requests of its kind that are about the same state, which has yet to change."""
    if not proposal.basis:
        return []
    others = Proposal.objects.filter(status=Status.PENDING, kind=proposal.kind, basis=proposal.basis)
    return [other for other in others.exclude(pk=proposal.pk).order_by("id") if not is_outdated(other)]


def is_outdated(proposal: Proposal) -> bool:
    """Whether what a pending request is about has changed."""
    return _lasting_refusal(proposal, steps.check_basis) is not None


def lapse_if_outdated(proposal: Proposal, test: Test = steps.check, cause: str = "") -> Refusal | None:
    """Lapses a pending request that can never go ahead, and returns why. The lock is taken only for such a one."""
    if not _lasting_refusal(proposal, test):
        return None
    with locked():
        proposal.refresh_from_db()
        if refusal := _lasting_refusal(proposal, test):
            close(proposal, Refusal(cause, *refusal.faults) if cause else refusal)
    return refusal


def close(proposal: Proposal, refusal: Refusal) -> None:
    """Lapses a request, and tells its proposer why. Remedies are left out, since they are for a form."""
    reason = " ".join(fault.problem for fault in refusal.faults)
    steps.close(SCHEDULER, proposal, Status.LAPSED, reason)


def _lasting_refusal(proposal: Proposal, test: Test) -> Refusal | None:
    if proposal.status != Status.PENDING:
        return None
    try:
        test(proposal)
    except NotYet:
        return None
    except Refusal as refusal:
        return refusal
    return None
