"""Fifty clients read and decide for a minute or more, while one large run follows another."""

import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.faults.outcome import assert_everyone_was_told
from tests.operations.compose import Compose
from tests.operations.house import falling_market, minutes
from tests.outside import until

pytestmark = pytest.mark.faults
CLIENTS, SECONDS = 50, 60
RUNS, MOST_SECONDS = 5, 300  # on a slow machine, the clients go on until so many runs have ended
ACCOUNTS, CALLED, SECURITIES = 2000, 30, 500
READ = (
    *("/admin/", "/admin/calls/call/", "/admin/runs/run/", "/admin/governance/proposal/", "/schedules/"),
    *("/api/v1/calls/", "/api/v1/runs/", "/api/v1/charges/", "/api/v1/waivers/", "/api/v1/events/"),
)


def client(house, calls, chance, over):
    """They pick from the same calls, so that their decisions collide."""
    replies = []

    def ask(method, path, role="analyst", **more):
        reply = house.ask(method, path, role, **more)
        replies.append((method, reply.status_code, reply.elapsed.total_seconds()))
        return reply

    while not over.is_set():
        assert ask("GET", chance.choice(READ)).status_code == 200
        call = chance.choice(calls)
        if chance.random() < 0.2:
            ask("POST", f"/api/v1/calls/{call}/release/")
            continue
        waiver = ask(
            "POST", "/api/v1/waivers/", json={"call": call, "reason": "price_error", "finding": "A bad price."}
        )
        if waiver.status_code == 201:
            for role in ("approver", "senior_approver"):  # the second comes too late
                decision = chance.choice(["approve", "reject"])
                ask("POST", f"/api/v1/waivers/{waiver.json()['id']}/{decision}/", role, json={"reason": "Looked at."})
    return replies


def test_fifty_clients_get_no_server_error_during_large_runs(postgresql, tmp_path, chance, note):
    first, *later = minutes(60)
    book = falling_market(tmp_path / "book", [first, *later], CALLED, ACCOUNTS - CALLED, SECURITIES, review_minutes=10)
    with Compose(tmp_path) as house:
        house.prepare(
            postgresql.url,
            WEB_PROCESSES="2",
            LIVE_PROCESSES="4",
            MARGIN_ADMIN_REQUIRE_TOTP="false",
            MARGIN_ADMIN_API_RATE="100000/min",
            MARGIN_ADMIN_TICK_SECONDS="2",
        )
        house.migrate()
        house("import", book)
        house.add_staff()
        house.up("web", "live", "beat")
        house.settle(1)
        house.check(first)
        calls = until(lambda: [pk for (pk,) in house.rows("SELECT id FROM calls_call WHERE status = 'review'")])

        waiting = "runs_run WHERE status IN ('queued', 'running')"
        house.check(*(later.pop(0) for _ in range(36)))  # asked for among the clients, they come too slowly
        before = house.count("runs_run WHERE status = 'succeeded'")
        started = time.monotonic()
        over = threading.Event()

        def ended():
            return house.count("runs_run WHERE status = 'succeeded'") - before

        with ThreadPoolExecutor(CLIENTS + 1) as pool, ExitStack() as at_the_end:
            at_the_end.callback(over.set)
            asking = pool.submit(house.check)  # it waits its turn among the clients, so not in this thread
            clients = [pool.submit(client, house, calls, random.Random(chance.random()), over) for _ in range(CLIENTS)]
            while (lasted := time.monotonic() - started) < (SECONDS if ended() >= RUNS else MOST_SECONDS):
                calls[:] = [pk for (pk,) in house.rows("SELECT id FROM calls_call WHERE component <> ''")]
                if house.count(waiting) < 4 and later and asking.done():
                    asking = pool.submit(house.check, *later[:2])
                    del later[:2]
                time.sleep(0.5)
        replies = [reply for each in clients for reply in each.result()]

        during = ended()
        assert during >= RUNS, f"Only {during} runs ended while the clients were at work."
        statuses = Counter(status for _, status, _ in replies)
        assert set(statuses) <= {200, 201, 409}, statuses
        # The jump of the clock would end the lease on an email that is being sent, which would then go twice.
        until(lambda: not house.count("jobs_job WHERE status <> 'done' AND queue <> 'studies'"), 300)
        house.at("2026-03-03 11:55")  # every review is over
        house.settle(runs := house.count("(SELECT DISTINCT as_of FROM runs_run) AS times"))  # relief reruns some
        decided = house.count("governance_proposal WHERE status IN ('approved', 'rejected')")
        assert decided and decided == house.count("governance_decision")
        assert not assert_everyone_was_told(house)
        assert "All is well" in house("verify").stdout
        seconds = sorted(seconds for *_, seconds in replies)
        note(
            f"{len(replies)} requests in {lasted:.0f} s {dict(statuses)}, "
            f"median {seconds[len(seconds) // 2]:.1f} s, longest "
            f"{seconds[-1]:.1f} s; {decided} waivers decided; {runs - 2} runs of {ACCOUNTS * SECURITIES:,} positions, "
            f"{during} of them among the clients; {house.count('governance_auditevent')} events"
        )
