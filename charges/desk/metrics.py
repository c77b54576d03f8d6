"""/metrics for Prometheus. Every figure is read from the database, so any web process gives the same."""

from collections.abc import Iterator

from django.conf import settings
from django.db.models import Count, Min
from django.http import HttpRequest, HttpResponse
from django.urls import path
from django.utils.crypto import constant_time_compare
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from charges.calls import queries
from charges.calls.models import Call
from charges.desk.scheduler import awaited
from charges.engine.inputs import CHECK, CYCLE
from charges.runs.models import current
from margin_admin.clock import now
from margin_admin.governance.database import lock
from margin_admin.governance.models import Alert
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Email, Heartbeat, Queue
from members.terms import DIVISIONS


def _gauge(name: str, words: str, labels: list[str], values: dict[tuple[str, ...], float]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"margin_admin_{name}", words, labels=labels)
    for key, value in values.items():
        gauge.add_metric(key, value)
    return gauge


class _Desk(Collector):
    def collect(self) -> Iterator[GaugeMetricFamily]:
        last = {(d, k): run for d in DIVISIONS for k in (CYCLE, CHECK) if (run := current(division=d, kind=k).first())}
        took = {
            key: (run.finished_at - run.started_at).total_seconds()
            for key, run in last.items()
            if run.finished_at and run.started_at
        }
        yield _gauge("run_seconds", "How long the latest run took.", ["division", "kind"], {**took})  # type: ignore[dict-item]
        late: dict[tuple[str, ...], float] = {(division,): 0 for division in DIVISIONS}
        for cycle in awaited().cycles:
            late[cycle.division,] = max(late[cycle.division,], (now() - cycle.due_at).total_seconds())
        yield _gauge(
            "cycle_lateness_seconds", "How long a due cycle has been waiting for its files.", ["division"], late
        )
        waiting = {
            q: (n, oldest)
            for q, n, oldest in unfinished().values_list("queue").annotate(Count("id"), Min("not_before"))
        }
        yield _gauge(
            "queue_depth", "Jobs not yet done.", ["queue"], {(q,): waiting.get(q, (0,))[0] for q in Queue.values}
        )
        ages: dict[tuple[str, ...], float] = {
            (q,): max((now() - waiting[q][1]).total_seconds(), 0) if q in waiting else 0 for q in Queue.values
        }
        yield _gauge("queue_lateness_seconds", "How long the oldest job has been due.", ["queue"], ages)
        overdue = Call.objects.filter(queries.overdue())
        yield _gauge(
            "overdue_calls",
            "Calls past their deadline.",
            ["division"],
            {(d,): overdue.filter(division=d).count() for d in DIVISIONS},
        )
        yield _gauge(
            "unsent_emails",
            "Emails that have failed or are being retried.",
            [],
            {(): Email.objects.filter(status__in=["failed", "retrying"]).count()},
        )
        yield _gauge(
            "open_failures",
            "Failure alerts that nobody has cleared.",
            [],
            {(): Alert.objects.filter(cleared_at=None, level="failure").count()},
        )
        held = lock.age()
        yield _gauge(
            "lock_age_seconds", "How long the write lock has been held.", [], {} if held is None else {(): held}
        )
        yield _gauge(
            "last_tick_timestamp_seconds",
            "When the scheduler last ticked.",
            [],
            {(): beat.last.timestamp()} if (beat := Heartbeat.objects.first()) else {},
        )


@require_safe
def metrics(request: HttpRequest) -> HttpResponse:
    if not settings.METRICS_TOKEN or not constant_time_compare(
        request.headers.get("Authorization", ""), f"Bearer {settings.METRICS_TOKEN}"
    ):
        return HttpResponse(
            "Send MARGIN_ADMIN_METRICS_TOKEN as a bearer token.\n",
            "text/plain",
            401,
            headers={"WWW-Authenticate": "Bearer"},
        )
    (registry := CollectorRegistry()).register(_Desk())
    return HttpResponse(generate_latest(registry), CONTENT_TYPE_LATEST)


urlpatterns = [path("metrics", metrics, name="metrics")]
