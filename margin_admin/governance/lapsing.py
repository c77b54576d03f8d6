"""A pending request whose subject has changed lapses by itself, so that it never stands in the way of a new one."""

from collections.abc import Callable

from django.db.models import QuerySet

from margin_admin.errors import Outdated, Refusal
from margin_admin.governance import steps
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import SCHEDULER

Status = Proposal.Status
Test = Callable[[Proposal], None]


def lapse_outdated(among: QuerySet[Proposal] | None = None, test: Test = steps.check) -> None:
    """Lapses each pending request that can never go ahead. Each tick does this for them all."""
    if among is None:
        among = Proposal.objects.all()
    for proposal in among.filter(status=Status.PENDING).order_by("id"):
        lapse_if_outdated(proposal, test)


def lapse_if_outdated(proposal: Proposal, test: Test = steps.check) -> str:
    """Lapses a pending request that can never go ahead, and returns why. The lock is taken only for such a one."""
    if not _why_outdated(proposal, test):
        return ""
    with locked():
        proposal.refresh_from_db()
        if reason := _why_outdated(proposal, test):
            steps.close(SCHEDULER, proposal, Status.LAPSED, reason)
    return reason


def _why_outdated(proposal: Proposal, test: Test) -> str:
    if proposal.status != Status.PENDING:
        return ""
    try:
        test(proposal)
    except Outdated as refusal:
        return str(refusal)
    except Refusal:  # which may pass
        return ""
    return ""
