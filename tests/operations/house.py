"""A made-up clearing house in real processes: its book, its clock, and a view of its database."""

import datetime as dt
import json
import os
import signal
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

import psycopg
import requests

from margin_admin.clock import NEW_YORK
from tests.books import write_book
from tests.operations.servers import Mail
from tests.outside import Store, until

CLOSE = "2026-03-02"
_CAST = """
import json
from django.test import Client
from margin_admin.governance.users import administration
from margin_admin.governance.roles import COMMAND_LINE
cast = {}
for name in ("analyst", "approver", "senior_approver"):
    user = administration.add(COMMAND_LINE, name, f"{name}@house.example")
    administration.ask_for_role(COMMAND_LINE, user, name)
    (client := Client()).force_login(user, "allauth.account.auth_backends.AuthenticationBackend")
    cast[name] = administration.issue_token(COMMAND_LINE, user, 1), client.session.session_key
print(json.dumps(cast))
"""


def minutes(count):
    """So many times for checks, a minute apart, on the morning after the close."""
    return [str(dt.datetime(2026, 3, 3, 9) + dt.timedelta(minutes=n))[:16] for n in range(1, count + 1)]


def falling_market(folder, checks, called=3, others=0, securities=2, review_minutes=0):
    """At each check, each of the `called` accounts has lost $2,000,000 more. The others only give a run its weight."""
    accounts = [f"D{n:04}" for n in range(called + others)]
    notes = [f"NOTE{n:04}" for n in range(securities)]
    positions = ["as_of,account,security,quantity,contract_price"]
    for n, account in enumerate(accounts):
        par = 1_000_000_000 // securities if n < called else 1000 + n
        positions += [f"{CLOSE},{account},{note},{par},100" for note in notes]
    prices = ["as_of,security,price"]
    for n, as_of in enumerate([CLOSE, *checks]):
        prices += [f"{as_of},{note},{100 - n / 5:.1f}" for note in notes]
    member = {"kind": "direct", "capital": 9 * 10**11}
    return write_book(
        folder,
        f"[gsd.calls]\nreview_minutes = {review_minutes}\n",
        members=[
            {"member": a, "name": f"Sample Dealer {a}", "email": f"{a}@member.example"} | member for a in accounts
        ],
        accounts=[{"account": a, "member": a, "division": "GSD", "type": "dealer"} for a in accounts],
        securities=[{"security": note, "type": "treasury", "coupon": 4, "maturity": "2033-02-15"} for note in notes],
        positions="\n".join(positions),
        prices="\n".join(prices),
        var=[{"as_of": CLOSE, "account": account, "var": 3_000_000} for account in accounts],
        deposits=[
            {"as_of": CLOSE, "account": a, "amount": 10**6 if a in accounts[:called] else 10**8} for a in accounts
        ],
    )


def family(pid):
    """The process and all that it has started."""
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    found = [pid]
    for each in found:
        found += [child for child, parent in parents.items() if parent == each]
    return found


class House(Store):
    """Its clock starts at 11:10 on 3 March 2026, when no check or cycle is due for 50 minutes."""

    headers = {}
    owners_url = None  # where the application has a lesser role

    def __init__(self, folder):
        super().__init__(folder)
        self.mail = self.enter_context(Mail())
        self.env |= {
            "PYTHONPATH": str(Path(__file__).parent / "shifted"),
            "TEST_CLOCK_FILE": str(folder / "clock"),
            "EMAIL_URL": f"smtp://127.0.0.1:{self.mail.port}",
            "MARGIN_ADMIN_TICK_SECONDS": "0.5",
        }
        self.at("2026-03-03 11:10")

    def at(self, new_york_time):
        moment = dt.datetime.fromisoformat(new_york_time).replace(tzinfo=NEW_YORK)
        (draft := self.folder / "clock.new").write_text(str(moment.timestamp() - time.time()))
        draft.replace(self.folder / "clock")

    def add_staff(self):
        self.cast = json.loads(self("shell", "--no-imports", "-c", _CAST).stdout)

    def ask(self, method, path, role="analyst", **more):
        token, session = self.cast[role]
        who = {"Authorization": f"Token {token}"} if path.startswith("/api/") else {"Cookie": f"sessionid={session}"}
        headers = self.headers | who | more.pop("headers", {})
        return requests.request(method, self.url + path, headers=headers, allow_redirects=False, timeout=180, **more)

    def check(self, *times):
        for as_of in times:
            reply = self.ask("POST", "/api/v1/runs/", json={"division": "GSD", "as_of": as_of})
            assert reply.status_code == 202, reply.text

    def rows(self, query):
        if url := self.owners_url or self.env.get("DATABASE_URL"):
            with psycopg.connect(url) as database:
                return database.execute(query).fetchall()
        with closing(sqlite3.connect(self.home / "margin.sqlite3", timeout=60)) as database:
            return database.execute(query).fetchall()

    def count(self, source):
        return self.rows(f"SELECT count(*) FROM {source}")[0][0]

    def settle(self, runs):
        """Waits until so many runs have succeeded, their calls are notified, and every email has gone."""

        def settled():
            assert not self.rows("SELECT kind, error FROM jobs_job WHERE status = 'failed'")
            return (
                self.count("runs_run WHERE status = 'succeeded'") == runs
                and not self.count("calls_call WHERE status = 'review'")
                and not self.count("jobs_job WHERE status <> 'done' AND queue <> 'studies'")
            )

        try:
            until(settled, 300, f"{runs} runs and their email")
        except AssertionError as error:
            for table in ("runs_run", "calls_call", "jobs_job"):
                error.add_note(f"{table}: {self.rows(f'SELECT status, count(*) FROM {table} GROUP BY status')}")
            raise

    def caught_running(self, stage=1, delay=0.0, after=0):
        """Freezes a process that is doing a run. Gives its id, the job's and the stage; None if the run ended."""
        deadline = time.monotonic() + 180
        while not (found := self.rows(f"{_RUNNING} AND j.id > {after} AND r.stage >= {stage}")):
            assert time.monotonic() < deadline, "No run began."
            if not self.count(f"jobs_job WHERE kind = 'run' AND status <> 'done' AND id > {after}"):
                return None
            time.sleep(0.003)
        job, holder, _ = found[0]
        pid = int(holder.rpartition(" ")[2])
        time.sleep(delay)
        if pid not in family(os.getpid()):
            return None
        os.kill(pid, signal.SIGSTOP)
        if still := self.rows(f"{_RUNNING} AND j.id = {job} AND j.holder = '{holder}'"):
            return pid, job, still[0][2]
        os.kill(pid, signal.SIGCONT)
        return None


_RUNNING = (
    "SELECT j.id, j.holder, r.stage FROM jobs_job j JOIN runs_run r ON r.id = j.subject"
    " WHERE j.kind = 'run' AND j.status = 'running'"
)
