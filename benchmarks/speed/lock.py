"""The longest hold of the write lock in each step of a bad day on the whole GSD book."""

import datetime as dt
import io
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from unittest.mock import patch

import numpy as np
import polars as pl
import time_machine
from django.db import connection
from django.test import Client

from benchmarks.speed import books
from benchmarks.speed.measuring import median_seconds, report, seconds
from benchmarks.speed.store import deliver_frames, work_off
from charges.calls import queries
from charges.calls.models import Call
from charges.calls.relief import extensions, waivers
from charges.commands import verify
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from charges.runs.models import Run, Suspect
from charges.runs.queueing import queue_run
from margin_admin.clock import NOON, AsOf, in_new_york, now
from margin_admin.governance import approvals
from margin_admin.governance.database import lock
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import worker


def _holds(step: Callable[[], object]) -> list[float]:
    """The seconds of each hold of the lock in a step and its jobs, those that are rolled back included."""
    holds, outermost = [0.0], lock.outermost

    @contextmanager
    def timed() -> Iterator[None]:
        start = time.perf_counter()
        try:
            with outermost():
                yield
        finally:
            holds.append(time.perf_counter() - start)

    with patch.object(lock, "outermost", timed):
        step()
        for kind in ("run", "upload", rehearsals.REHEARSAL):
            work_off(kind)
    return holds


def _in_review() -> int:
    return queries.open_calls().filter(status=Call.Status.REVIEW).count()


def _measure_the_list(analyst: User) -> None:
    connection.cursor().execute("ANALYZE")  # as autovacuum would have by now
    client = Client(SERVER_NAME="localhost")
    client.force_login(analyst, "allauth.account.auth_backends.AuthenticationBackend")
    lists = [f"/admin/calls/call/?state=open&group={group}" for group in ("", "member", "security")]
    took = max(median_seconds(partial(client.get, url)) for url in lists)
    report(f"The list of {_in_review():,} open calls, plain or grouped", took * 1000, " ms", "the slowest's median")


def _measure_rehearsals(analyst: User, corrected: pl.DataFrame) -> None:
    calls = queries.open_calls()
    intraday = calls.filter(queries.IS_INTRADAY)[0]
    later = now() + dt.timedelta(hours=3)
    prices = [Source("prices.csv", corrected.write_csv().encode())]
    asks: dict[str, Callable[[], Proposal | None]] = {
        "a waiver of one call": lambda: waivers.request_relief(analyst, intraday, "other", "A trial.").proposal,
        f"an extension of {calls.count():,} calls": lambda: extensions.request_extension_of_all(
            analyst, "GSD", later, "A trial."
        ),
        "a correction of a check's prices": lambda: intake.submit(analyst, prices, "A trial.").proposal,
    }
    for what, ask in asks.items():
        proposal = ask()
        assert proposal
        work_off(rehearsals.REHEARSAL)
        start = time.perf_counter()
        held = max(_holds(partial(rehearsals.rehearse, proposal)))
        report(f"Rehearsing {what}", time.perf_counter() - start, " s")
        report(f"The lock is held: rehearsing {what}", held, " s", at_most=2)
        approvals.withdraw(analyst, proposal)


def _steps(clock: time_machine.Traveller) -> Iterator[tuple[str, Callable[[], object]]]:
    book, morrow = books.Gsd(), books.DAY + dt.timedelta(days=1)
    analyst, approver = (User.objects.create(username=f"lock-{role}", role=role) for role in ("analyst", "approver"))
    accounts = book.portfolios.select("account").unique(maintain_order=True)

    def balances(as_of: AsOf, amount: float) -> books.Feeds:
        return {"deposits": accounts.with_columns(as_of=pl.lit(str(as_of)), amount=amount)}

    def at(hour: int, minute: int) -> AsOf:
        clock.move_to(in_new_york(morrow, dt.time(hour, minute, 5)))
        return AsOf(morrow, dt.time(hour, minute))

    clock.move_to(in_new_york(books.DAY, dt.time(18)))
    yield "The reference data", lambda: deliver_frames(book.reference())
    yield "A close's files", lambda: deliver_frames(book.close() | balances(AsOf(books.DAY), 1e9))
    yield "Its cycle", lambda: queue_run(COMMAND_LINE, "GSD", AsOf(books.DAY), "cycle")
    fall = at(9, 15)
    yield "Prices that fall 2%", lambda: deliver_frames({"prices": book.prices(str(fall), -0.02)})
    yield "Their check", lambda: queue_run(COMMAND_LINE, "GSD", fall, "check")
    _measure_the_list(analyst)
    at(9, 26)
    yield f"Sending {_in_review():,} calls", worker.tick
    yield "Their letters", work_off
    _measure_rehearsals(analyst, book.prices(str(fall), 0.005))
    further = at(9, 30)
    yield "A further fall", lambda: deliver_frames({"prices": book.prices(str(further), -0.01)})
    yield "A second check", lambda: queue_run(COMMAND_LINE, "GSD", further, "check")
    corrected = book.prices(str(further), 0.01)
    yield f"A correction that cancels {_in_review():,} calls", lambda: deliver_frames({"prices": corrected})
    paid = at(9, 40)
    yield f"Balances that pay {queries.open_calls().count():,} calls", lambda: deliver_frames(balances(paid, 9e11))
    at(12, 0)
    noon = {name: rows for name, rows in book.close(morrow).items() if name != "obligations"}
    files = [
        Source(f"{name}.csv", rows.with_columns(as_of=pl.lit(str(AsOf(morrow, NOON)))).write_csv().encode())
        for name, rows in noon.items()
    ]
    sent = []
    yield "A person's upload for noon", lambda: sent.append(intake.submit(analyst, files, "The feed is down."))
    yield "Its approval", lambda: sent[0].proposal and approvals.approve(approver, sent[0].proposal)
    yield "The noon cycle", lambda: queue_run(COMMAND_LINE, "GSD", AsOf(morrow, NOON), "cycle")


def measure() -> None:
    with time_machine.travel(0) as clock:
        for what, step in _steps(clock):
            report(f"The lock is held: {what[0].lower()}{what[1:]}", max(_holds(step)), " s", at_most=2)
            Suspect.objects.update(status=Suspect.Status.CONFIRMED)  # or they would hold the calls back


def measure_verify() -> None:
    def verify_all() -> None:
        options = Namespace(head=None, first=None, last=None, sample=0, workers=1, resume=None)
        with redirect_stdout(io.StringIO()):
            if verify.main(options):
                sys.exit("It does not verify.")

    runs = Run.objects.exclude(manifest="").count()
    took = seconds(verify_all)
    report("`verify` of that day, for each run", took / runs, " s", f"{runs} runs, with their files")


def measure_import() -> None:
    """Into the same store, before its first close."""
    days, names = books.days_to(books.DAY - dt.timedelta(days=1), 500), [f"B{number:06}" for number in range(200)]
    quarters = [dt.timedelta(hours=9, minutes=15 * number) for number in range(1, 23)]
    times = pl.Series([dt.datetime.combine(day, dt.time.min) + quarter for day in days for quarter in quarters])
    walk = 100 * np.cumprod(1 + np.random.default_rng(4).normal(0, 0.0002, (len(times), len(names))), axis=0)
    rows = pl.DataFrame(
        {
            "as_of": times.dt.strftime("%Y-%m-%d %H:%M").gather(np.arange(len(times)).repeat(len(names))),
            "security": names * len(times),
            "price": walk.ravel().round(4),
        }
    )
    took = seconds(lambda: deliver_frames({"prices": rows}))
    report("Importing two years of intraday prices", took, " s", f"{rows.height:,} rows", at_most=30)
