"""Three days on `serve`, fed by its inbox alone. The manual's example keeps its copy through all that goes wrong."""

import datetime as dt
import json
import os
import re
import shutil
import signal
import sqlite3
from collections import Counter
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import requests
from standardwebhooks import Webhook

from tests import services
from tests.books import write_book
from tests.connecting.test_client import PROGRAMS
from tests.desk import REFERENCE, cycle
from tests.operations.house import House, family
from tests.outside import ROOT, free_port, until

pytestmark = pytest.mark.faults
M = 1_000_000
MONDAY, TUESDAY, WEDNESDAY, THURSDAY = (f"2026-03-0{day}" for day in (2, 3, 4, 5))


class Example:
    """The program of docs/connecting.md, started by that page's own commands."""

    def __init__(self, house):
        section = (ROOT / "docs/connecting.md").read_text().partition("## Keep a copy of calls and payments")[2]
        *set_up, self.command = re.search(r"```sh\n(.*?)```", section, re.DOTALL)[1].splitlines()
        shutil.copy(ROOT / "docs/keep_a_copy.py", house.folder)
        self.house, self.logs = house, []
        house.env |= {"URL": house.url, "PORT": str(free_port()), "PATH": PROGRAMS}
        shell = self._in_a_shell("\n".join([*set_up, 'echo "$TOKEN" "$SECRET"']))
        assert shell.wait(300) == 0, shell.log.read_text()
        house.env["TOKEN"], house.env["SECRET"] = shell.log.read_text().split()[-2:]
        self.url = f"http://127.0.0.1:{house.env['PORT']}/"

    def _in_a_shell(self, script):
        return self.house.start("-euc", script, command=["bash"])

    def start(self):
        self.process = self._in_a_shell(f"exec {self.command}")
        self.logs.append(self.process.log)
        until(lambda: requests.post(self.url, timeout=30).status_code == 401, what="the example")  # it is unsigned

    def kill(self):
        self.process.kill()
        self.process.wait()

    def received(self):
        """The id and type of each event, as often as it has come."""
        said = "".join(log.read_text() for log in self.logs)
        return [(int(key), kind) for key, kind in re.findall(r"Received (\d+) (\w+\.\w+)", said)]

    @contextmanager
    def store(self):
        with closing(sqlite3.connect(self.house.folder / "copy.sqlite3", timeout=60)) as store, store:
            yield store

    @contextmanager
    def stuck(self):
        """It waits five seconds for its store, and then answers 500."""
        with self.store() as store:
            store.execute("BEGIN EXCLUSIVE")
            yield

    def rows(self, columns):
        with self.store() as store:
            return store.execute(f"SELECT {columns} FROM copy").fetchall()

    def copy(self):
        return {(kind, key): json.loads(data) for kind, key, data in self.rows("kind, id, data")}


class Unattended(House):
    """ALDER-D must hold $3m, and a point of NOTE's price is $1m to it."""

    def __init__(self, folder):
        super().__init__(folder)
        self.inbox, self.sent, self.held = folder / "inbox", 0, M
        self.inbox.mkdir()
        self.env |= {
            "MARGIN_ADMIN_INBOX": str(self.inbox),
            "MARGIN_ADMIN_INBOX_SECONDS": "0.2",
            "MARGIN_ADMIN_WEBHOOK_HOSTS": "127.0.0.1",
            "MARGIN_ADMIN_LEASE_SECONDS": "6",
        }

    def put(self, **feeds):
        self.sent += 1
        write_book(self.folder / "draft", edition=None, **feeds).rename(self.inbox / f"delivery-{self.sent}")

    def deliver(self, **feeds):
        self.put(**feeds)
        self.wait_for_receipts()

    def wait_for_receipts(self):
        until(lambda: len(list(self.inbox.glob("*/*/*/receipt.json"))) == self.sent, what="a receipt")
        assert not [receipt.read_text() for receipt in self.inbox.glob("refused/*/*/receipt.json")]

    def wait_for_the_run(self, as_of):
        until(lambda: self.count(f"runs_run WHERE status = 'succeeded' AND as_of = '{as_of}:00'"), what=as_of)

    def close(self, day, **more):
        self.at(f"{day} 17:05")
        held = {"ALDER-D": self.held, "ALDER-S": 10 * M, "BIRCH-S": 10 * M}
        deposits = [{"as_of": day, "account": account, "amount": amount} for account, amount in held.items()]
        self.deliver(**cycle(day), deposits=deposits, **more)
        self.wait_for_the_run(f"{day} 24:00")

    def price_falls(self, as_of, price):
        self.at(f"{as_of}:01")
        self.put(prices=f"as_of,security,price\n{as_of},NOTE,{price}\n{as_of},BOND,100")

    def call_is_sent(self, as_of):
        self.wait_for_receipts()
        self.wait_for_the_run(as_of)
        self.at(str(dt.datetime.fromisoformat(as_of) + dt.timedelta(minutes=12)))  # past its review
        return self.told()

    def told(self):
        """The latest call, once its letter has gone."""
        return until(lambda: (call := self.listed("calls")[-1])["told_at"] and call, what="a letter")

    def wire(self, at, call, amount):
        self.at(at)
        self.held += amount
        row = {"booked_at": at, "bank_reference": f"FW-{self.sent}", "amount": amount, "remittance": call["reference"]}
        self.deliver(bank=[row])

    def listed(self, path):
        """As the example's user."""
        headers = {"Authorization": f"Bearer {self.env['TOKEN']}"}
        page = requests.get(f"{self.url}/api/v1/{path}/", headers=headers, timeout=60).json()
        assert not page["next"]
        return page["results"]

    def records(self):
        return {(kind, each["id"]): each for kind in ("call", "payment") for each in self.listed(f"{kind}s")}

    def wait_for_webhooks(self):
        money = "changes_change WHERE (type LIKE 'call.%' OR type LIKE 'payment.%')"
        owed = f"{money} AND id > (SELECT cursor FROM webhooks_endpoint)"
        until(lambda: not self.count(owed) and not self.count("webhooks_resend"), what="the webhooks")

    def kill_the_sender_of_webhooks(self):
        (pid,) = (pid for pid in family(self.server.pid) if b"webhooks@" in Path(f"/proc/{pid}/cmdline").read_bytes())
        os.kill(pid, signal.SIGKILL)

    def kill_the_worker_in_a_check(self, day):
        """Returns the job that it had, and the check's time. A check may end before it is caught, so it tries again."""
        for minute, price in [("09:15", 98), ("09:30", 96), ("09:45", 94), ("10:00", 92), ("10:15", 90)]:
            self.price_falls(f"{day} {minute}", price)
            is_queued = f"runs_run WHERE as_of = '{day} {minute}:00'"
            while not self.count(is_queued):  # `until` would sleep through it
                assert self.server.poll() is None
            if caught := self.caught_running():
                os.kill(caught[0], signal.SIGKILL)
                return caught[1], f"{day} {minute}"
        raise AssertionError("No check was caught running.")


def test_the_examples_copy_equals_the_apis(tmp_path):
    services.program("curl")
    with Unattended(tmp_path) as house:
        house.at(f"{MONDAY} 17:00")
        house.serve()
        example = Example(house)
        example.start()

        def assert_equal():
            house.wait_for_webhooks()
            assert example.copy() == house.records()

        house.close(MONDAY, **REFERENCE)
        house.wire(f"{MONDAY} 17:30", house.told(), 2 * M)
        assert_equal()

        # On Tuesday the receiver is down, and then cannot store what it is sent.
        example.kill()
        house.price_falls(f"{TUESDAY} 09:15", 98)
        call = house.call_is_sent(f"{TUESDAY} 09:15")
        until(lambda: house.count("webhooks_attempt WHERE outcome = 'unreached'"), what="a refused connection")
        assert ("call", call["id"]) not in example.copy()
        with example.stuck():
            example.start()
            house.wire(f"{TUESDAY} 09:40", call, 2 * M)
            until(lambda: house.count("webhooks_attempt WHERE answer LIKE '500%'"), what="an error")
        house.close(TUESDAY)
        assert_equal()

        # On Wednesday a worker is killed in a check. Its call is paid in part, falls overdue, and is paid late.
        job, as_of = house.kill_the_worker_in_a_check(WEDNESDAY)
        call = house.call_is_sent(as_of)
        assert house.count(f"jobs_job WHERE id = {job} AND status = 'done' AND claims > 1")
        house.wire(f"{WEDNESDAY} 10:40", call, M)
        house.at(f"{WEDNESDAY} 11:45")
        until(lambda: "call.overdue" in dict(example.received()).values(), what="the overdue call")
        house.wire(f"{WEDNESDAY} 11:50", call, sum(int(float(each["owed"])) for each in house.listed("calls")))
        house.close(WEDNESDAY)
        assert_equal()

        # On Thursday the sender is killed while the receiver stores an event, and so never hears that it arrived.
        before = len(example.received())
        with example.stuck():
            house.price_falls(f"{THURSDAY} 09:15", 97)
            ((unanswered, _),) = until(lambda: example.received()[before:], what="an event")
            house.kill_the_sender_of_webhooks()
        until(lambda: (unanswered,) in example.rows("event"), what="the event to be stored")
        assert not house.count(f"webhooks_attempt WHERE event = {unanswered}")
        house.wire(f"{THURSDAY} 09:40", house.call_is_sent(f"{THURSDAY} 09:15"), 3 * M)
        house.close(THURSDAY)
        assert_equal()

        # An analyst replays the very first event, of a call that has since been paid.
        first, _ = example.received()[0]
        house("shell", "-c", REPLAY.format(event=first))
        assert_equal()

        times = Counter(key for key, _ in example.received())
        assert times[unanswered] == times[first] == 2
        calls = house.listed("calls")
        assert len(calls) >= 4 and {call["status"] for call in calls} == {"paid"}
        assert {call["timeliness"] for call in calls} == {"on_time", "paid_late"}
        letters = [each.get_body().get_content() for each in house.mail.received if "alder" in each.recipients[0]]
        assert all(any(call["reference"] in letter for letter in letters) for call in calls)
        assert sum(float(payment["amount"]) for payment in house.listed("payments")) == house.held - M
        assert house.count("feeds_delivery") == house.count("feeds_arrival") == house.sent

        assert_it_lists_again_after_a_restore(example, house.records())
        assert "All is well" in house("verify").stdout


REPLAY = """
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.webhooks import endpoints, models
endpoints.replay_event(COMMAND_LINE, models.Endpoint.objects.get(), {event})
"""


def assert_it_lists_again_after_a_restore(example, records):
    with example.store() as store:
        store.execute("INSERT INTO copy VALUES ('call', 999, 999, '{}')")  # one that the restore has lost
    body, at = json.dumps({"id": 10**9, "type": "store.restored"}), dt.datetime.now(dt.UTC)
    signature = Webhook(example.house.env["SECRET"]).sign("1", at, body)
    headers = {"webhook-id": "1", "webhook-timestamp": str(int(at.timestamp())), "webhook-signature": signature}
    assert requests.post(example.url, body, headers=headers, timeout=60).status_code == 204
    assert example.copy() == records
