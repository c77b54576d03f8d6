"""What follows a correction: the runs that calls rest on are run again at once, and older ones are marked."""

import datetime as dt

import polars as pl
from django.db.models import QuerySet

from charges.bank.cash import Moved
from charges.calls.collateral.repricing import balances_moved
from charges.calls.ledger.settling import settle_balances
from charges.calls.lifecycle.holds import live_since
from charges.calls.review import proofs
from charges.desk.running.affected import PartsByDivision, Times, first_time, that_calls_rest_on
from charges.engine.inputs import CYCLE
from charges.feeds.book import Book
from charges.feeds.parts import Part
from charges.runs.models import Run, current
from charges.runs.queueing import mark_for_rerun, queue_run, run_again, too_early
from charges.stress import jobs
from margin_admin.clock import AsOf
from margin_admin.governance.models import Actor, User
from margin_admin.governance.roles import WORKER
from parameters.changes import first_cycle_due


def rerun_or_mark(by: Actor, runs: QuerySet[Run], because: str) -> None:
    """Marks these runs for rerun, and queues at once those that calls or floors may rest on."""
    for division in set(runs.values_list("division", flat=True)):
        own = runs.filter(division=division)
        is_live = that_calls_rest_on(division)
        mark_for_rerun(by, own.exclude(is_live), because)
        mark_for_rerun(by, own.filter(is_live), because, alert=False)
        if own.filter(is_live).exists():  # with any whose earlier rerun failed
            run_again(WORKER, current(division=division).filter(is_live).exclude(rerun_because=""), because)


def try_failed_runs_again(division: str, first: AsOf) -> None:
    """Queues the failed runs since the last cycle that may read input from `first` on."""
    runs = Run.objects.filter(division=division, as_of__gte=max(first, live_since(division)))
    latest_tries = {run.as_of: run for run in runs.only("as_of", "kind", "status").order_by("id")}
    for run in latest_tries.values():
        if run.status == Run.Status.FAILED and not too_early(division, run.as_of, run.kind):
            queue_run(WORKER, division, run.as_of, run.kind)


def try_failed_runs_of(parts: PartsByDivision) -> None:
    """Queues the failed runs that may be mended when these parts start or stop counting."""
    for division, own in parts.items():
        try_failed_runs_again(division, first_time(own))


def rerun_corrected(by: Actor, corrected: Times, because: str) -> None:
    """Reruns or marks the runs at these times."""
    for division, times in corrected.items():
        rerun_or_mark(by, current(division=division, as_of__in=sorted(times)), because)


def update_cash_and_stress(by: Actor, parts: list[Part], book: Book, at_bank: Moved, has_edits: bool = False) -> None:
    """Updates cash, stress tests and proofs when parts start or stop counting. `has_edits`: to reference data."""
    settle_balances(by, pl.concat([balances_moved(parts, book, every_security=has_edits), at_bank.as_rows()]))
    jobs.follow(parts)
    proofs.mark_stale(parts)


def mark_cycles(by: User, division: str, since: dt.date, because: str, by_due_day: bool = False, **_: object) -> None:
    """Reruns or marks the cycles from a date, when parameters change. One whose figures move marks its own checks."""
    first = first_cycle_due(division, since) if by_due_day else AsOf(since, dt.time.min)
    rerun_or_mark(by, current(division=division, kind=CYCLE, as_of__gte=first), because)
