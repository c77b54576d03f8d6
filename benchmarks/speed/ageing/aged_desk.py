"""A desk of a given age, in its own process. For each line of input it does its next step, and prints the times."""

import datetime as dt
import json
import sys
from collections.abc import Iterator
from functools import partial

import django
import numpy as np
import polars as pl
import time_machine

django.setup()

from django.db import connection  # noqa: E402
from django.test import Client  # noqa: E402

from benchmarks.speed import books  # noqa: E402
from benchmarks.speed.ageing import history  # noqa: E402
from benchmarks.speed.measuring import seconds  # noqa: E402
from benchmarks.speed.store import deliver_frames, work_off  # noqa: E402
from charges.calls.queries import open_calls  # noqa: E402
from charges.engine.var.bonds import TENORS  # noqa: E402
from charges.feeds.store import book  # noqa: E402
from charges.runs.models import Run  # noqa: E402
from charges.runs.queueing import queue_run  # noqa: E402
from margin_admin.clock import NOON, AsOf, in_new_york  # noqa: E402
from margin_admin.governance.models import User  # noqa: E402
from margin_admin.governance.roles import COMMAND_LINE  # noqa: E402
from margin_admin.governance.users.administration import issue_token  # noqa: E402
from margin_admin.jobs import worker  # noqa: E402
from margin_admin.jobs.queue import without_workers  # noqa: E402
from margin_admin.storage.opening import opened  # noqa: E402

WEEK, MEASURED_DAYS = 5, 2
_QUARTERS = [dt.time(hour, minute) for hour in range(9, 17) for minute in (0, 15, 30, 45)]
CHECKS = [time for time in _QUARTERS if time != NOON][1:23]
_PAGES = {
    "The dashboard": "/admin/",
    "/metrics": "/metrics",
    "A member's page": "/admin/members/member/M000000/change/",
}
_LISTS = [f"/admin/{name}/" for name in ("runs/run", "calls/call", "feeds/delivery", "jobs/email")]
_LISTS += ["/admin/governance/auditevent/", *(f"/api/v1/{name}/" for name in ("runs", "charges", "calls", "events"))]
Times = dict[str, float]


class Desk:
    def __init__(self, clock: time_machine.Traveller) -> None:
        self.clock = clock
        self.book = books.Gsd(0.01, securities=200)
        self.curve = np.zeros(len(TENORS))
        self.deposits = dict.fromkeys(self.book.portfolios["account"], 5e9)

    def open(self, eve: dt.date) -> None:
        self.clock.move_to(in_new_york(eve, dt.time(18)))
        reference = self.book.reference(eve)
        self.curve = np.array(reference["yields"].select(list(TENORS)).row(-1))
        deliver_frames(reference)
        self._step(AsOf(eve), "cycle", self._cycle(AsOf(eve)))

    def day(self, day: dt.date) -> Iterator[Times]:
        for time in sorted([*CHECKS, NOON]):
            as_of = AsOf(day, time)
            if time == NOON:
                yield self._step(as_of, "cycle", self._cycle(as_of))
                continue
            move = {CHECKS[3]: -0.015, CHECKS[5]: 0.015}.get(time, 0)  # so that each day has calls
            yield self._step(as_of, "check", {"prices": self.book.prices(str(as_of), move)})
        yield self._step(AsOf(day), "cycle", self._cycle(AsOf(day)))

    def _cycle(self, as_of: AsOf) -> books.Feeds:
        feeds = self.book.close(as_of.day)
        for call in open_calls():
            self.deposits[call.account_id] += float(call.owed)
        feeds["deposits"] = pl.DataFrame(
            {"as_of": str(as_of), "account": list(self.deposits), "amount": list(self.deposits.values())}
        ).with_columns(pl.col("amount").round(2))
        if not as_of.is_close:
            del feeds["obligations"]
            return {name: rows.with_columns(as_of=pl.lit(str(as_of))) for name, rows in feeds.items()}
        self.curve = self.curve + self.book.random.normal(0, 0.02)
        curve = pl.DataFrame([list(self.curve.round(2))], list(TENORS), orient="row")
        curve = curve.with_columns(Date=as_of.day)
        return feeds | {"yields": curve, "real_yields": books.real_yields(curve)}

    def _step(self, as_of: AsOf, kind: str, feeds: books.Feeds) -> Times:
        self.clock.move_to(in_new_york(as_of.day, min(as_of.time, dt.time(18))) + dt.timedelta(seconds=5))
        delivery = seconds(partial(deliver_frames, feeds))
        run = queue_run(COMMAND_LINE, "GSD", as_of, kind)
        took = seconds(partial(work_off, "run"))
        if (run := Run.objects.get(pk=run.pk)).status != Run.Status.SUCCEEDED:
            raise SystemExit(f"{run} is {run.status}: {run.faults}")
        tick = seconds(worker.tick)
        work_off()
        return {f"A delivery for a {kind}": delivery, f"A {kind}": took, "The tick": tick}

    def look(self) -> Times:
        client = Client(SERVER_NAME="localhost")
        analyst = User.objects.get_or_create(username="analyst", role="analyst")[0]
        client.force_login(analyst, "allauth.account.auth_backends.AuthenticationBackend")
        token = issue_token(COMMAND_LINE, analyst, 1)

        def get(url: str) -> None:
            response = client.get(url, headers={"Authorization": f"Bearer {token if 'api' in url else 'metrics'}"})
            if response.status_code != 200:
                raise SystemExit(f"{url} gave {response.status_code}.")

        pages = _PAGES | {f"list {url}": url for url in _LISTS}
        return {name: seconds(partial(get, url)) for name, url in pages.items()}


def _steps(desk: Desk, age: int) -> Iterator[Times]:
    eve, *past = books.days_to(books.DAY, 1 + age + MEASURED_DAYS)
    past, measured = past[:age], past[age:]
    desk.open(eve)
    for day in past[:WEEK]:
        list(desk.day(day))
    if age > WEEK:
        history.Day(past[WEEK - 1]).repeat(past[WEEK:-WEEK])
        for day in past[-WEEK:]:
            list(desk.day(day))
    connection.cursor().execute("VACUUM ANALYZE")  # as autovacuum would have by now
    book.forget()
    yield {"first tick": seconds(worker.tick), "runs": Run.objects.count()}
    for day in measured:
        for times in desk.day(day):
            yield times | desk.look()


def main() -> None:
    with opened(), without_workers(), time_machine.travel(0) as clock:
        steps = _steps(Desk(clock), int(sys.argv[1]))
        for _ in sys.stdin:
            print(json.dumps(next(steps, {})), flush=True)


main()
