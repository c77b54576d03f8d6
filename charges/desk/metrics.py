"""/metrics for Prometheus. Every figure is read from the database, so any web process gives the same."""

from collections.abc import Iterator, Mapping
from itertools import product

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


def _gauge(name: str, words: str, value: float | None) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"margin_admin_{name}", words, value)


def _gauge_by(label: str, name: str, words: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"margin_admin_{name}", words, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge


def _run_seconds() -> GaugeMetricFamily:
    gauge = GaugeMetricFamily("margin_admin_run_seconds", "How long the latest run took.", labels=["division", "kind"])
    for division, kind in product(DIVISIONS, (CYCLE, CHECK)):
        run = current(division=division, kind=kind).first()
        if run and run.finished_at and run.started_at:
            gauge.add_metric([division, kind], (run.finished_at - run.started_at).total_seconds())
    return gauge


class _Desk(Collector):
    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield _run_seconds()
        late = dict.fromkeys(DIVISIONS, 0.0)
        for cycle in awaited().cycles:
            late[cycle.division] = max(late[cycle.division], (now() - cycle.due_at).total_seconds())
        words = "How long a due cycle has been waiting for its files."
        yield _gauge_by("division", "cycle_lateness_seconds", words, late)

        depths = dict.fromkeys(Queue.values, 0)
        ages = dict.fromkeys(Queue.values, 0.0)
        for queue, count, oldest in unfinished().values_list("queue").annotate(Count("id"), Min("not_before")):
            depths[queue] = count
            ages[queue] = max((now() - oldest).total_seconds(), 0)
        yield _gauge_by("queue", "queue_depth", "Jobs not yet done.", depths)
        yield _gauge_by("queue", "queue_lateness_seconds", "How long the oldest job has been due.", ages)

        overdue = Call.objects.filter(queries.overdue())
        counts = {division: overdue.filter(division=division).count() for division in DIVISIONS}
        yield _gauge_by("division", "overdue_calls", "Calls past their deadline.", counts)
        unsent = Email.objects.filter(status__in=["failed", "retrying"]).count()
        yield _gauge("unsent_emails", "Emails that have failed or are being retried.", unsent)
        failures = Alert.objects.filter(cleared_at=None, level="failure").count()
        yield _gauge("open_failures", "Failure alerts that nobody has cleared.", failures)
        yield _gauge("lock_age_seconds", "How long the write lock has been held.", lock.age())
        beat = Heartbeat.objects.first()
        last_tick = beat.last.timestamp() if beat else None
        yield _gauge("last_tick_timestamp_seconds", "When the scheduler last ticked.", last_tick)


@require_safe
def _metrics(request: HttpRequest) -> HttpResponse:
    given = request.headers.get("Authorization", "")
    if not settings.METRICS_TOKEN or not constant_time_compare(given, f"Bearer {settings.METRICS_TOKEN}"):
        message = "Send MARGIN_ADMIN_METRICS_TOKEN as a bearer token.\n"
        return HttpResponse(message, "text/plain", 401, headers={"WWW-Authenticate": "Bearer"})
    registry = CollectorRegistry()
    registry.register(_Desk())
    return HttpResponse(generate_latest(registry), CONTENT_TYPE_LATEST)


urlpatterns = [path("metrics", _metrics, name="metrics")]
