"""What is stuck and not dead: a holder of the lock, a task, a mail server, a connection."""

import os
import re
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psycopg
import pytest
import requests

from margin_admin.storage.files import path_of
from tests.faults.outcome import CHECKS, assert_everyone_was_told, hold_the_lock
from tests.outside import until

pytestmark = pytest.mark.faults
SETTINGS = {
    "MARGIN_ADMIN_LOCK_SECONDS": "10",
    "MARGIN_ADMIN_JOB_SECONDS": "35",
    "MARGIN_ADMIN_METRICS_TOKEN": "metrics",
}


def lock_age(house):
    metrics = requests.get(f"{house.url}/metrics", headers=house.headers | {"Authorization": "Bearer metrics"})
    return float(re.search(r"^margin_admin_lock_age_seconds (\S+)", metrics.text, re.MULTILINE)[1])


def test_a_frozen_holder_of_the_lock_is_thrown_out(production, note):
    house = production.house
    holder = hold_the_lock(house, "os.kill(os.getpid(), signal.SIGSTOP)")
    production.ask()
    production.settle()
    holder.send_signal(signal.SIGCONT)
    assert holder.wait(60) and not house.count("governance_auditevent WHERE action = 'sample.written'")
    note(f"what it had written was undone; {production.assert_nothing_was_lost()}")


def test_reads_do_not_wait_behind_a_holder_that_is_stuck_in_a_statement(production, note):
    house = production.house
    holder = hold_the_lock(house, "connection.cursor().execute('SELECT pg_sleep(3600)')")
    with ThreadPoolExecutor(40) as pool:  # more than the web server has threads
        writes = [pool.submit(house.ask, "POST", "/api/v1/calls/1/release/") for _ in range(40)]
        until(lambda: any(write.done() for write in writes))
        assert requests.get(f"{house.url}/healthz").ok and house.ask("GET", "/api/v1/calls/").ok
        until(lambda: lock_age(house) > 2)
        assert holder.poll() is None
    statuses = Counter(write.result().status_code for write in writes)
    assert set(statuses) == {409, 503}  # that call was sent long ago
    assert holder.wait(60) and not house.count("governance_auditevent WHERE action = 'sample.written'")
    production.ask()
    note(f"reads were answered behind 40 writes, {dict(statuses)}; {production.assert_nothing_was_lost()}")


def test_a_task_hangs(production, note):
    """On a file that opens and then gives nothing, as on a dead network disk."""
    house = production.house
    as_of = CHECKS[len(production.done)]
    [(digest,)] = house.rows(f"SELECT digest FROM feeds_storedpart WHERE first = '{as_of}:00'")
    file = house.home / "files" / path_of(digest)
    real = file.rename(house.folder / "real")
    os.mkfifo(file)
    production.ask()

    def opened_by_a_worker():
        with suppress(OSError):
            return os.open(file, os.O_WRONLY | os.O_NONBLOCK)

    pipe = until(opened_by_a_worker)
    real.replace(file)
    production.settle()
    os.close(pipe)
    assert house.count("jobs_job WHERE hangs = 1 AND status = 'done'") == 1
    note(f"its process ended itself, and another did the run; {production.assert_nothing_was_lost()}")


def test_the_mail_server_is_slow(production, note):
    house = production.house
    repeats = assert_everyone_was_told(house)
    house.mail.delays = [25, 25]
    production.ask()
    production.settle()
    assert not house.mail.delays and assert_everyone_was_told(house) == repeats
    note(f"two letters took 25 s each, and neither came twice; {production.assert_nothing_was_lost()}")


def test_the_mail_server_limits_its_rate(production, note):
    house, taken, refused = production.house, [0.0], []
    repeats = assert_everyone_was_told(house)

    def one_in_two_seconds():
        if time.monotonic() - taken[-1] < 2:
            refused.append(True)
            return "451 4.7.1 Too many messages"
        taken.append(time.monotonic())
        return "250 OK"

    house.mail.verdict = one_in_two_seconds
    production.ask(2)
    production.settle()
    house.mail.verdict = lambda: "250 OK"
    assert refused and assert_everyone_was_told(house) == repeats
    note(f"{len(taken) - 1} letters went after {len(refused)} refusals; {production.assert_nothing_was_lost()}")


def test_migrate_runs_beside_writes_and_beside_a_backup(production, note):
    house = production.house
    with psycopg.connect(house.owners_url) as other:
        tables = ", ".join(
            name for (name,) in house.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        )
        other.execute(f"LOCK {tables} IN ACCESS SHARE MODE")  # as pg_dump does
        production.ask(4)
        house.migrate()
        production.settle()
        other.execute("SELECT 1 FROM governance_audithead FOR UPDATE")
        house.migrate()
    note(f"it ended while the write lock was held; {production.assert_nothing_was_lost()}")


def test_the_database_connections_fall_silent_mid_run(production, chance, note):
    house = production.house
    pid, job, stage = production.freeze_a_run(chance)
    house.relay.fall_silent()
    production.thaw(pid)
    assert requests.get(f"{house.url}/healthz").ok
    production.settle()
    assert house.count(f"jobs_job WHERE id = {job} AND claims > 1")
    until(lambda: house.ask("GET", "/api/v1/calls/").ok)
    note(f"each process gave its connection up, at stage {stage}; {production.assert_nothing_was_lost()}")


def test_a_proxy_keeps_the_workers_connections_and_passes_nothing_on(production, note):
    house = production.house
    house.down("web")  # whose threads would wait until the proxy closed their connections
    house.relay.stall()
    house.up("web")
    production.ask()
    note(f"the workers' processes ended themselves; {production.assert_nothing_was_lost()}")
