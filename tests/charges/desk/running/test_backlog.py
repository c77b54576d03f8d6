"""Many cycles that wait at once."""

from unittest.mock import Mock

import pytest
from django.db import OperationalError

from charges.commands.run import run_outstanding
from charges.desk.running import job
from charges.feeds.store.book import current_book
from charges.runs import queueing
from charges.runs.models import Run, current
from charges.runs.store import results
from margin_admin.cli import main
from margin_admin.clock import AsOf
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import leases, worker
from margin_admin.jobs.models import Job
from tests.desk import REFERENCE, cycle

DAYS = ["2024-06-03", "2024-06-04", *(f"2026-02-{day}" for day in (18, 19, 20, 23, 24, 25)), "2026-03-02"]


@pytest.fixture
def waiting(desk):
    """Nine closes, of which only the last is recent enough to notify anyone."""
    desk.deliver(**REFERENCE)
    for number, day in enumerate(DAYS):
        desk.deliver(**cycle(day, price=100 - number / 2, var=3_000_000 + number * 100_000))
    return desk


def dates_in_the_order_run():
    ended = AuditEvent.objects.filter(action__in=["run.succeeded", "run.unchanged"]).order_by("sequence")
    return [str(Run.objects.get(pk=event.subject_id).date) for event in ended]


def once_while_computing(monkeypatch, day, step):
    compute, steps = job.compute, [step]

    def overtaken(run, *rest):
        computed = compute(run, *rest)
        if str(run.date) == day and steps:
            steps.pop()()
        return computed

    monkeypatch.setattr(job, "compute", overtaken)


def test_they_run_in_order_and_only_the_last_notifies(waiting):
    waiting.run()
    assert dates_in_the_order_run() == DAYS
    assert [run.notifies for run in current()] == [True] + [False] * 8
    assert Job.objects.filter(kind="stress").count() == len(DAYS)
    assert not leases.unfinished()
    assert main(["verify"]) == 0


def test_a_cycle_that_is_refused_holds_up_no_other(waiting):
    waiting.deliver(var="as_of,account,participant,var\n2026-02-26,ALDER-D,,1", **_without_var("2026-02-26"))
    waiting.run()
    assert [str(run.date) for run in Run.objects.filter(status="failed")] == ["2026-02-26"]
    assert dates_in_the_order_run() == DAYS


def _without_var(day):
    return {feed: rows for feed, rows in cycle(day).items() if feed != "var"}


def test_input_that_comes_meanwhile_is_used(waiting, monkeypatch):
    correction = f"as_of,account,participant,var\n{DAYS[4]},ALDER-D,,9000000"
    once_while_computing(monkeypatch, DAYS[4], lambda: waiting.deliver(var=correction))
    waiting.run()
    assert Run.objects.get(date=DAYS[4]).requirements.get(account="ALDER-D").var_charge == 9_000_000


def test_a_cycle_that_cannot_be_stored_takes_no_other_with_it(waiting, monkeypatch):
    insert_rows = results.insert_rows

    def failing(run, outcome):
        insert_rows(run, outcome)
        if str(run.date) == DAYS[2]:
            raise OverflowError

    monkeypatch.setattr(results, "insert_rows", failing)
    waiting.run()
    failed = Run.objects.get(status="failed")
    assert (str(failed.date), failed.charges.count()) == (DAYS[2], 0)
    assert current().count() == len(DAYS) - 1


def test_an_earlier_run_that_is_queued_meanwhile_goes_first(waiting, monkeypatch):
    run_outstanding(["GSD"], AsOf.parse(DAYS[1]))
    earlier = current().first()
    once_while_computing(monkeypatch, DAYS[2], lambda: queueing.rerun(COMMAND_LINE, earlier))
    waiting.run()
    assert dates_in_the_order_run() == [*DAYS[:3], DAYS[1], *DAYS[3:]]


def test_a_cycle_that_loses_its_connection_is_tried_again_before_the_rest(waiting, monkeypatch):
    queueing.queue_outstanding(COMMAND_LINE, current_book(), ["GSD"])
    first = Job.objects.filter(kind="run").earliest("rank")
    monkeypatch.setattr(results, "insert_rows", Mock(side_effect=OperationalError("the connection is lost")))
    worker.work(first.pk)
    first.refresh_from_db()
    assert (first.status, first.errors, first.error) == ("queued", 1, "the connection is lost")
    assert not current()
    assert not leases.claimable(leases.unfinished().filter(kind="run"))
