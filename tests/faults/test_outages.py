"""The broker, the database, the file store and the mail server, each failing under the compose file's processes."""

import os
import resource
import signal

import pytest
import requests
from celery import Celery

from margin_admin.jobs.queue import WORK
from tests.outside import until

pytestmark = pytest.mark.faults


def workers(house):
    return [house.containers["live"], house.containers["live-2"]]


def test_a_task_is_delivered_twice(production, chance, note, monkeypatch):
    house = production.house
    monkeypatch.delenv("CELERY_BROKER_URL", raising=False)
    with Celery(broker=house.env["CELERY_BROKER_URL"], set_as_current=False, fixups=[]) as sender:
        pid, job, _ = production.freeze_a_run(chance)
        sender.send_task(WORK, [job], queue="live")  # while it is under way
        production.thaw(pid)
        production.settle()
        jobs, received = house.rows("SELECT id, queue, claims FROM jobs_job ORDER BY id"), len(house.mail.received)
        for each, queue, _ in jobs:  # and once it is done
            sender.send_task(WORK, [each], queue=queue)
    until(lambda: not house.redis.client.llen("mail"))
    assert house.rows("SELECT id, queue, claims FROM jobs_job ORDER BY id") == jobs
    assert len(house.mail.received) == received
    note(f"1 repeated mid-run and {len(jobs)} afterwards; {production.assert_nothing_was_lost()}")


def test_a_worker_stalls_past_its_lease_and_then_goes_on(production, chance, note):
    house = production.house
    while (caught := production.freeze_a_run(chance))[2] == 3:  # it may hold the write lock, for which all must wait
        production.thaw(caught[0])
    pid, job, _ = caught
    until(lambda: house.count(f"jobs_job WHERE id = {job} AND status = 'done' AND claims = 2"))
    production.thaw(pid)
    until(lambda: any("taken over by another worker" in worker.log.read_text() for worker in workers(house)))
    note(f"its results were refused; {production.assert_nothing_was_lost()}")


def test_the_broker_is_emptied(production, chance, note):
    house = production.house
    production.freeze_a_run(chance)
    for worker in workers(house):
        worker.send(signal.SIGSTOP)
    production.ask(3)
    waiting = house.redis.client.llen("live")
    house.redis.client.flushall()
    for worker in workers(house):
        worker.send(signal.SIGCONT)
    assert waiting
    note(f"{waiting} messages dropped mid-run; {production.assert_nothing_was_lost()}")


def test_the_broker_and_then_the_database_restart_mid_run(production, postgresql, chance, note):
    house = production.house
    pid, _, _ = production.freeze_a_run(chance)
    house.redis.stop()
    production.thaw(pid)
    production.ask()  # is taken, with no broker to tell
    house.redis.start()
    production.settle()

    for _ in range(2):
        pid, job, _ = production.freeze_a_run(chance)
        postgresql.stop()
        production.thaw(pid)
        assert requests.get(f"{house.url}/readyz").json()["database"] == "unreachable"
        assert requests.get(f"{house.url}/healthz").ok
        postgresql.start()
        production.settle()
        assert house.count(f"jobs_job WHERE id = {job} AND claims > 1")
    note(f"Redis killed once and PostgreSQL twice, mid-run; {production.assert_nothing_was_lost()}")


def test_the_broker_restarts_as_messages_are_acknowledged(production, note):
    house = production.house
    children = [pid for worker in workers(house) for pid in worker.pids[1:]]
    for pid in children:
        os.kill(pid, signal.SIGSTOP)
    until(lambda: house.redis.client.llen("live") > 4)  # so each worker has taken all the ticks that it can
    house.redis.stop()
    for pid in children:
        os.kill(pid, signal.SIGCONT)
    until(lambda: any("Couldn't ack" in worker.log.read_text() for worker in workers(house)))
    house.redis.start()
    production.ask()
    outcome = production.assert_nothing_was_lost()
    note(f"{sum('taking no messages' in each.log.read_text() for each in workers(house))} workers ended; {outcome}")


def waits_with(production, words):
    production.ask()
    until(lambda: production.house.count(f"jobs_job WHERE status = 'queued' AND errors > 1 AND error LIKE '%{words}%'"))
    assert production.house.count("runs_run WHERE status = 'succeeded'") == len(production.done)


def test_the_file_store_is_full(production, note):
    """The kernel cuts each write short and then refuses, as on a full disk, with no need to mount one."""

    def limit(size):
        for worker in workers(production.house):
            for pid in worker.pids:
                resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    limit(200)
    waits_with(production, "File too large")
    limit(resource.RLIM_INFINITY)
    note(f"the run waited; {production.assert_nothing_was_lost()}")
    assert all(path.stat().st_size != 200 for path in production.house.home.glob("files/*/*"))


def test_the_file_store_is_unreachable(production, note):
    house = production.house
    files = house.home / "files"
    away = files.rename(house.home / "away")
    files.touch()  # so that the folder cannot simply be made again
    waits_with(production, "file store")
    assert requests.get(f"{house.url}/readyz").status_code == 503
    files.unlink()
    away.rename(files)
    note(f"the run waited; {production.assert_nothing_was_lost()}")


def test_the_mail_server_is_down(production, note):
    house = production.house
    waiting = "calls_letterline WHERE email_id IN (SELECT id FROM jobs_email WHERE status = 'retrying')"
    house.mail.stop()
    production.ask(2)
    until(lambda: house.count(waiting) == 6)
    assert house.count("governance_alert WHERE key = 'mail' AND cleared_at IS NULL")
    house.mail.start()
    note(f"6 calls waited in the outbox; {production.assert_nothing_was_lost()}")
    assert not house.count("governance_alert WHERE key = 'mail' AND cleared_at IS NULL")
