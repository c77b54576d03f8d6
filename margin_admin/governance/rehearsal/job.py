"""The job that makes a slow rehearsal, and any that a submission did not get to."""

import datetime as dt

from margin_admin.clock import now
from margin_admin.governance import alerts
from margin_admin.governance.database.retry import Overtaken
from margin_admin.governance.kinds import KINDS
from margin_admin.governance.models import Proposal, Rehearsal
from margin_admin.governance.rehearsal import service
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.pages.links import url_of

_LEFT_TO_ITS_SUBMISSION = dt.timedelta(seconds=30)


def execute(job: Job) -> None:
    """Rehearses a request, unless it has been closed meanwhile."""
    proposal = Proposal.objects.get(pk=job.subject)
    tried = None
    if proposal.status in service.OPEN:
        tried = service.try_out(proposal, may_be_slow=True)
    with finishing(job):
        if tried:
            service.keep(proposal, tried)
        alerts.resolve(WORKER, _alert_key(proposal), "It no longer waits for a rehearsal.")


def give_up(job: Job, error: Exception) -> None:
    """Alerts the staff, since nobody can approve the request."""
    proposal = Proposal.objects.get(pk=job.subject)
    why = "The data kept changing." if isinstance(error, Overtaken) else job.error
    message = f"Request {proposal.pk} could not be rehearsed, so it cannot be approved. Open it to try again.\n{why}"
    alerts.alert(_alert_key(proposal), alerts.Level.FAILURE, message, url_of(proposal))


def _alert_key(proposal: Proposal) -> str:
    return f"rehearsal {proposal.pk}"


def queue_missing() -> None:
    """Queues each pending request that has had no rehearsal: its process died, or it was made before an upgrade."""
    kinds = [key for key, kind in KINDS.items() if kind.moves_money]
    waiting = Proposal.objects.filter(
        status=Proposal.Status.PENDING, kind__in=kinds, created_at__lt=now() - _LEFT_TO_ITS_SUBMISSION
    )
    rehearsed = Rehearsal.objects.filter(proposal__in=waiting, is_of_a_draft=False).values("proposal")
    for proposal in waiting.exclude(pk__in=rehearsed):
        last = service.jobs_of(proposal).last()
        if not last or last.status == Job.Status.DONE:
            service.queue(proposal)
