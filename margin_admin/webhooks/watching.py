"""The alerts about webhooks. Each is worked out afresh at every tick, and so clears itself."""

import datetime as dt

from margin_admin.clock import now
from margin_admin.governance import alerts
from margin_admin.governance.models import Alert
from margin_admin.governance.roles import SCHEDULER
from margin_admin.jobs import leases
from margin_admin.jobs.models import Queue
from margin_admin.pages.links import list_url, url_of
from margin_admin.webhooks import standing
from margin_admin.webhooks.models import Attempt, Endpoint
from margin_admin.words import counted

_KEY = "webhook "
_FAILURES_TO_ALERT = 3  # so that a receiver can restart without an email to every analyst
_LONGEST_IN_QUEUE = dt.timedelta(minutes=5)
_NO_WORKER = (
    "Webhooks or result files have waited over five minutes for a worker.\n"
    "Start one that takes their queue: celery --app margin_admin.celery worker --queues webhooks --pool threads"
)


def trouble(endpoint: Endpoint) -> list[str]:
    """Returns a sentence for each thing that keeps an active endpoint from having all its events."""
    if obstacle := standing.obstacle(endpoint):
        return [f"Nothing is sent, and its events wait. {obstacle}"]
    found = []
    if endpoint.failures >= _FAILURES_TO_ALERT:
        found.append(f"Attempts keep failing, and are being retried. The last one: {endpoint.fault.rstrip('.')}.")
    if count := endpoint.resends.filter(failures__gt=0).count():
        found += _of_those_set_aside(endpoint, count)
    return found


def _of_those_set_aside(endpoint: Endpoint, count: int) -> list[str]:
    found = [f"The receiver has not taken {counted(count, 'event')}, now set aside to be retried."]
    unsent = endpoint.attempts.filter(outcome=Attempt.Outcome.UNSENT, event__in=endpoint.resends.values("event"))
    if first := unsent.order_by("event").first():
        found.append(f"Margin Admin could not serialize event {first.event}. That is its own fault: see its log.")
    return found


def update_alerts() -> None:
    """Raises, rewords and clears the alerts. Each tick calls it."""
    wanted = {}
    for endpoint in standing.active():
        if sentences := trouble(endpoint):
            wanted[f"{_KEY}{endpoint.pk}"] = ("\n".join([f"{endpoint} is failing.", *sentences]), url_of(endpoint))
    overdue = leases.unfinished().filter(queue=Queue.WEBHOOKS, not_before__lt=now() - _LONGEST_IN_QUEUE)
    if leases.claimable(overdue):
        wanted[f"{_KEY}worker"] = (_NO_WORKER, list_url("webhooks_endpoint"))

    raised = dict(Alert.objects.filter(key__startswith=_KEY, cleared_at=None).values_list("key", "message"))
    for key in raised.keys() - wanted.keys():
        alerts.resolve(SCHEDULER, key, "Nothing is held up any longer.")
    for key, (message, url) in wanted.items():
        if key not in raised:
            alerts.alert(key, alerts.Level.FAILURE, message, url)
        elif raised[key] != message:
            alerts.reword(key, message)
