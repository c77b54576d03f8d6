"""One member's clients ask for heavy what-ifs, and ignore 429. The limits on time only stop a hang."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import requests

from margin_admin.admission.callers import HEAVY
from margin_admin.embedded import pacing
from tests.operations.house import House, falling_market, minutes
from tests.outside import until

pytestmark = pytest.mark.faults
CHECKS = minutes(1)
CLIENTS = 80  # over twice the threads
TRADES = [{"security": f"NOTE{n % 50:04}", "quantity": 1000 + n} for n in range(1000)]


def token_of(house, member):
    house("user", member, "--role", "member", "--member", member)
    return {"Authorization": f"Token {house('token', member).stdout.strip()}", "Content-Type": "application/json"}


@contextmanager
def flood(url, headers):
    """Gives a list of the replies' statuses, which grows until the block ends."""
    statuses, enough = [], threading.Event()
    body = json.dumps({"account": "D0000", "trades": TRADES})

    def ask_and_ask(client):
        for number in range(500):
            if enough.is_set():
                return
            address = f"{url}?try={client}-{number}"  # so that no earlier refusal can be given again
            statuses.append(requests.post(address, body, headers=headers, timeout=120).status_code)

    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(ask_and_ask, client) for client in range(CLIENTS)]
        try:
            yield statuses
        finally:
            enough.set()
    for client in clients:
        client.result()


def test_the_desk_and_other_members_are_served_while_one_member_floods(tmp_path, note):
    with House(tmp_path) as house:
        house("import", falling_market(tmp_path / "book", CHECKS, securities=50))
        house("run", "--as-of", "2026-03-02")
        house.add_staff()
        greedy, other = token_of(house, "D0000"), token_of(house, "D0001")
        house.env["DJANGO_SETTINGS_MODULE"] = "tests.margin_admin.admission.watched_settings"
        house.env["MARGIN_ADMIN_MEMBER_RATE"] = "100000/min"  # so that its what-ifs go on to the end
        url = house.serve()
        house.settle(1)

        started = time.monotonic()
        with flood(f"{url}/api/v1/what-if/", greedy) as statuses:
            until(lambda: statuses.count(429) > CLIENTS and 200 in statuses, what="the flood")
            house.check(*CHECKS)
            pages = [house.ask("GET", path) for path in ("/admin/", "/admin/calls/call/", "/admin/runs/run/") * 3]
            assert {page.status_code for page in pages} == {200}
            assert requests.get(f"{url}/api/v1/calls/", headers=other, timeout=120).status_code == 200
            house.settle(2)
            assert house.count("calls_call WHERE run_id = 2") == 3
        seconds = time.monotonic() - started

        assert set(statuses) == {200, 429}
        assert max(map(int, (house.home / "at-once").read_text().split())) == HEAVY.running.each == 1
        assert statuses.count(429) <= pacing.A_SECOND * (seconds + 1) + 1  # a slow machine only makes them fewer
        slowest = max(page.elapsed.total_seconds() for page in pages)
        note(f"{statuses.count(200)} answered and {statuses.count(429)} refused in {seconds:.0f} s")
        note(f"the slowest staff page took {slowest:.1f} s")
