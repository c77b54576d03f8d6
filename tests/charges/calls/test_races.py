"""Two things at once leave exactly one outcome."""

import threading
from contextlib import suppress
from decimal import Decimal

import pytest
from django.db import connection

from charges.calls.models import Call, Movement, Payment
from charges.calls.movements import service
from charges.calls.payments import recording
from charges.calls.relief import waivers
from charges.runs.models import Run
from margin_admin.governance import approvals
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.jobs import worker
from margin_admin.jobs.models import Job
from tests.charges.calls.pledged import ask, standing
from tests.races import at_once

pytestmark = pytest.mark.usefixtures("transactional_db")


@pytest.fixture
def asked(called, monkeypatch):
    """A request, with each approval made to wait for the other between its checks and its writes."""
    proposal = waivers.request_relief(called.analyst, called.call, "other", "Why.", Decimal(1_500_000)).proposal
    both, check = threading.Barrier(2), waivers.check

    def check_and_wait(relief):
        check(relief)
        with suppress(threading.BrokenBarrierError):  # under the lock, the other never comes
            both.wait(1)

    monkeypatch.setattr(waivers, "check", check_and_wait)
    return proposal


def approval(user, proposal):
    return lambda: approvals.approve(user, Proposal.objects.get(pk=proposal.pk))


@pytest.mark.slow
def test_two_approvals_reduce_the_call_once(called, asked):
    results = at_once(approval(called.approver, asked), approval(called.senior, asked))
    assert results.count("done") == 1 and called.call.owed == 1_500_000
    assert asked.decisions.count() == AuditEvent.objects.filter(action="call.relieved").count() == 1


def unlocked(step):
    def skip_the_lock(execute, sql, *more):
        return execute(sql.replace("SELECT 1 FROM governance_audithead FOR UPDATE", "SELECT 1"), *more)

    def without_the_lock():
        with connection.execute_wrapper(skip_the_lock):
            step()

    return without_the_lock


@pytest.mark.postgresql
def test_control_without_the_lock_both_approvals_pass_their_checks(called, asked):
    with pytest.raises(Exception, match="a closed request cannot be changed"):  # the database is the second guard
        at_once(unlocked(approval(called.approver, asked)), unlocked(approval(called.senior, asked)))


@pytest.fixture
def approvals_of_one_excess(rich, monkeypatch):
    """Two returns that each fit the excess alone. Each approval waits for the other once it has passed its checks."""
    requests = {rich.approver: ask(rich.alder, BILL=-1_400_000), rich.senior: ask(rich.analyst, CASH=-200_000)}
    both, check = threading.Barrier(2), service.check

    def check_and_wait(proposal):
        check(proposal)
        with suppress(threading.BrokenBarrierError):
            both.wait(3)

    monkeypatch.setattr(service, "check", check_and_wait)
    return [approval(user, proposal) for user, proposal in requests.items()]


@pytest.mark.postgresql
def test_two_approvers_at_once_cannot_let_out_the_same_excess(approvals_of_one_excess):
    results = at_once(*approvals_of_one_excess)
    assert results.count("done") == 1 and "short in total" in str(results)
    assert Movement.objects.count() == 1 and standing().held >= standing().required


@pytest.mark.postgresql
def test_control_without_the_lock_the_same_excess_goes_twice(approvals_of_one_excess):
    assert at_once(*map(unlocked, approvals_of_one_excess)) == ["done", "done"]
    assert standing().short == 152_000


def test_an_approval_against_a_payment(called, asked):
    results = at_once(
        approval(called.approver, asked),
        lambda: recording.report_payment(called.feed, Call.objects.get(), Decimal(2_000_000), "Wire 1"),
    )
    asked.refresh_from_db()
    outcome = (asked.status, called.call.relieved, Payment.objects.count(), called.call.owed)
    assert results.count("done") == 1 and outcome in [("approved", 500_000, 0, 1_500_000), ("lapsed", 0, 1, 0)]


def test_two_schedulers_and_two_workers_run_a_check_once(desk):
    desk.open_book()
    desk.at("2026-03-03 09:00")
    desk.deliver(prices="as_of,security,price\n2026-03-03 09:00,NOTE,98")
    at_once(worker.tick, worker.tick)
    job = Job.objects.get(kind="run", status="queued")
    at_once(lambda: worker.work(job.pk), lambda: worker.work(job.pk))
    assert Run.objects.get(kind="check").status == "succeeded" and Call.objects.get().owed == 2_000_000
