"""Has a waiting delivery rehearsed again once its feeds have changed, so that it lapses if its preview is untrue."""

from charges.feeds.models import Delivery
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.governance.rehearsal import service
from margin_admin.jobs.models import Job

_CHANGES_TO_THE_BOOK = ("delivery.stored", "delivery.withdrawn")


def rehearse_overtaken() -> None:
    """Queues a rehearsal of each waiting delivery that shares a feed with one stored or withdrawn since its last."""
    waiting = Delivery.objects.filter(status=Delivery.Status.PENDING, proposal__status=Proposal.Status.PENDING)
    for delivery in waiting.select_related("proposal").defer("preview"):
        assert delivery.proposal
        last = service.latest(delivery.proposal)
        if not last or _feeds_changed_since(last.sequence).isdisjoint(_feeds_in(delivery.contents)):
            continue
        job = service.jobs_of(delivery.proposal).last()
        if not job or job.status == Job.Status.DONE:  # one that failed has its alert
            service.queue(delivery.proposal)


def _feeds_changed_since(sequence: int) -> set[str]:
    events = AuditEvent.objects.filter(sequence__gt=sequence, action__in=_CHANGES_TO_THE_BOOK)
    changed = Delivery.objects.filter(pk__in=list(events.values_list("subject_id", flat=True)))
    return {feed for contents in changed.values_list("contents", flat=True) for feed in _feeds_in(contents)}


def _feeds_in(contents: list[tuple[str, str, int | None]]) -> set[str]:
    return {feed for _, feed, _ in contents}
