from itertools import chain, repeat
from unittest.mock import DEFAULT, Mock

import pytest
from django.db import OperationalError, connection, transaction

from charges.calls.models import Call
from charges.commands.run import run_outstanding
from charges.desk import _backlog, execution
from charges.feeds.stored import current_book
from charges.runs import requests, results
from charges.runs.manifest import read_manifest
from charges.runs.models import Run, current
from margin_admin.cli import main
from margin_admin.clock import AsOf
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import leases, worker
from margin_admin.jobs.models import Job
from tests.desk import REFERENCE, cycle

DAYS = ["2024-06-03", "2024-06-04", *(f"2026-02-{day}" for day in (18, 19, 20, 23, 24, 25)), "2026-03-02"]


@pytest.fixture
def waiting(desk, monkeypatch):
    """Nine closes, of which only the last is recent enough to notify anyone. The machine's speed plays no part."""
    monkeypatch.setattr(execution, "_QUICK", 1e9)
    monkeypatch.setattr(_backlog, "_SECONDS", 1e9)
    desk.deliver(**REFERENCE)
    for number, day in enumerate(DAYS):
        desk.deliver(**cycle(day, price=100 - number / 2, var=3_000_000 + number * 100_000))
    return desk


@pytest.fixture
def claimed(monkeypatch):
    """The date of each run that had a job to itself."""
    dates, claim = [], leases.claim

    def noting(job_id):
        job = claim(job_id)
        if job and job.kind == "run":
            dates.append(str(Run.objects.get(pk=job.subject).date))
        return job

    monkeypatch.setattr(leases, "claim", noting)
    return dates


def all_that_is_stored():
    runs = [(run.as_of, run.tables, run.warnings, run.notifies, read_manifest(run.manifest)) for run in current()]
    calls = Call.objects.order_by("as_of", "account").values_list("as_of", "account", "called", "status")
    return runs, list(calls), Job.objects.filter(kind="stress").count()


def test_past_cycles_share_a_job_and_store_what_each_would_alone(waiting, claimed, monkeypatch):
    with transaction.atomic(), monkeypatch.context() as patch:
        patch.setattr(_backlog, "_MOST", 0)
        waiting.run()
        alone = all_that_is_stored()
        transaction.set_rollback(True)
    assert claimed == DAYS
    claimed.clear()
    waiting.run()
    assert claimed == [DAYS[0], DAYS[-1]]
    assert all_that_is_stored() == alone
    assert [run.notifies for run in current()] == [True] + [False] * 8
    assert not leases.unfinished()
    assert main(["verify"]) == 0


def test_a_cycle_that_is_refused_fails_in_its_own_job(waiting, claimed):
    waiting.deliver(var="as_of,account,participant,var\n2026-02-26,ALDER-D,,1", **_without_var("2026-02-26"))
    waiting.run()
    assert [str(run.date) for run in Run.objects.filter(status="failed")] == ["2026-02-26"]
    assert claimed == [DAYS[0], "2026-02-26", DAYS[-1]]
    assert current().count() == len(DAYS)


def _without_var(day):
    return {feed: rows for feed, rows in cycle(day).items() if feed != "var"}


def test_input_that_comes_meanwhile_is_used(waiting, monkeypatch):
    corrections = [f"as_of,account,participant,var\n{DAYS[4]},ALDER-D,,9000000"]
    compute_behind = _backlog.compute_behind

    def overtaken(*arguments):
        backlog = compute_behind(*arguments)
        if corrections:
            waiting.deliver(var=corrections.pop())
        return backlog

    monkeypatch.setattr(_backlog, "compute_behind", overtaken)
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
    reruns = [current().first()]
    compute_behind = _backlog.compute_behind

    def overtaken(*arguments):
        backlog = compute_behind(*arguments)
        if reruns:
            requests.rerun(COMMAND_LINE, reruns.pop())
        return backlog

    monkeypatch.setattr(_backlog, "compute_behind", overtaken)
    waiting.run()
    ended = AuditEvent.objects.filter(action__in=["run.succeeded", "run.unchanged"]).order_by("sequence")
    dates = [str(Run.objects.get(pk=event.subject_id).date) for event in ended]
    assert dates == [*DAYS[:3], DAYS[1], *DAYS[3:]]


def test_a_job_that_is_tried_again_takes_no_cycle_along(waiting, claimed):
    requests.queue_outstanding(COMMAND_LINE, current_book(), ["GSD"])
    Job.objects.filter(pk=Job.objects.filter(kind="run").earliest("rank").pk).update(claims=1)
    waiting.work()
    assert claimed == [*DAYS[:2], DAYS[-1]]


def test_a_lost_transaction_is_the_jobs_own_error(waiting, monkeypatch):
    lost = OperationalError("the connection is lost")
    monkeypatch.setattr(_backlog, "commit_past_cycles", Mock(side_effect=lost))
    rollback = Mock(wraps=connection.savepoint_rollback, side_effect=chain([lost], repeat(DEFAULT)))
    monkeypatch.setattr(connection, "savepoint_rollback", rollback)
    requests.queue_outstanding(COMMAND_LINE, current_book(), ["GSD"])
    first = Job.objects.filter(kind="run").earliest("rank")
    worker.work(first.pk)
    first.refresh_from_db()
    assert (first.status, first.errors, first.error) == ("queued", 1, "the connection is lost")
    assert not current()
