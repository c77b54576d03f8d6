"""Production, from the commands in docker-compose.yml."""

import json
import os
import re
import signal
import subprocess
import threading

import kombu
import psycopg
import pytest
import requests
import yaml

from tests import services
from tests.books import amounts_in, calculate
from tests.faults.outcome import assert_everyone_was_told
from tests.margin_admin.webhooks.receiver import Receiver
from tests.operations.compose import FILE, Compose
from tests.operations.house import CLOSE, House, falling_market, minutes
from tests.operations.servers import Relay, postgresql_program
from tests.outside import ROOT, execute, until

DROP_CONNECTIONS = (
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity"
    " WHERE datname = current_database() AND pid <> pg_backend_pid()"
)
BEYOND_THE_APPLICATIONS_ROLE = [
    "ALTER TABLE governance_auditevent DISABLE TRIGGER USER",
    "SET session_replication_role = replica",
    "DROP FUNCTION guard_0 CASCADE",
    "DROP TABLE governance_auditevent",
    "TRUNCATE governance_auditevent",
    "CREATE TEMPORARY TABLE governance_proposal (id int)",
    "CREATE TABLE another (id int)",
    "DELETE FROM django_migrations",
]


@pytest.fixture
def house(tmp_path):
    with Compose(tmp_path) as made:
        made.prepare(LIVE_PROCESSES="1")
        yield made


def test_every_lasting_service_restarts_and_is_checked_and_the_file_holds_no_secret():
    described = yaml.safe_load(FILE.read_text())["services"]
    for name, service in described.items():
        assert name == "migrate" or (service["restart"] == "unless-stopped" and service["healthcheck"]["test"])
        assert service["logging"]["options"]["max-size"]
        assert "container_name" not in service  # which would keep it from scaling
        for variable, value in service["environment"].items():
            assert not re.search("SECRET|PASSWORD|AUTH|_URL", variable) or not value or ":?" in value
    assert re.findall(r"^USER (\d+)$", (ROOT / "Dockerfile").read_text(), re.MULTILINE) == ["10001"]


@pytest.mark.outside
def test_its_commands_run_a_book_past_a_killed_child_and_the_backup_restores(house, tmp_path):
    checks = minutes(6)
    book = falling_market(tmp_path / "book", checks)
    house.migrate()
    assert house.count("governance_audithead WHERE ready") and house.count("parameters_scheduleversion")
    house.add_staff()
    house("import", book)
    for statement in BEYOND_THE_APPLICATIONS_ROLE:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            execute(house.env["DATABASE_URL"], statement)
    assert not house.env["POSTGRES_PASSWORD"]
    house.owners["MARGIN_ADMIN_DATABASE_ROLE"] = house.rows("SELECT current_user")[0][0]
    with pytest.raises(AssertionError, match="could disable the triggers"):
        house.migrate()
    house.up("web", "live", "beat")
    house.settle(1)  # the cycle starts by itself

    live = house.containers["live"]
    live.send(signal.SIGSTOP)  # so that the runs wait for us to be watching
    house.rows(DROP_CONNECTIONS)  # as when the database restarts
    house.check(*checks)
    live.send(signal.SIGCONT)
    child, job, _ = until(house.caught_running, what="a run to be caught")
    os.kill(child, signal.SIGKILL)
    house.settle(7)
    assert child != live.process.pid and not live.restarts
    assert house.rows(f"SELECT claims FROM jobs_job WHERE id = {job}") == [(2,)]
    assert len(house.rows("SELECT id FROM calls_call")) == 3 * 7
    assert not assert_everyone_was_told(house)

    assert house.ask("GET", "/admin/").headers["Location"] == "/accounts/2fa/totp/activate/"
    plain = house.ask("GET", "/schedules/", headers={"X-Forwarded-Proto": "http", "X-Request-ID": "from-the-proxy"})
    assert plain.headers["Location"].startswith("https://")
    assert until(lambda: logged(house.containers["web"], request_id="from-the-proxy", status=301))
    assert logged(live, event="job done", run_id=1)
    assert house.ask("GET", "/api/v1/calls/").ok  # earlier requests' counts may have expired
    assert house.redis.client.info("keyspace")["db1"]["keys"]  # the rate limit's counts, which every process shares
    house.redis.stop()
    ready = requests.get(f"{house.url}/readyz").json()
    assert ready == {"status": "ok", "database": "ok", "files": "ok", "broker": "unreachable"}
    assert house.ask("GET", "/api/v1/calls/").ok

    with House(new_folder(tmp_path / "restored")) as copy:
        house.down()
        copy.use_postgresql()
        back_up_and_restore(house, copy)
        assert "7 runs recompute" in copy("verify").stdout
        assert amounts_in(copy("export", "charges").stdout) == calculate(book).charges
        with pytest.raises(Exception, match="cannot be deleted"):
            copy.rows("DELETE FROM governance_auditevent")


@pytest.mark.faults
def test_its_webhooks_pass_a_receiver_that_hangs_and_outlive_a_killed_worker(house, tmp_path):
    house.env["MARGIN_ADMIN_WEBHOOK_HOSTS"] = "127.0.0.1"
    house.migrate()
    house("user", "reader", "--role", "viewer")
    quick, hanging = house.enter_context(Receiver()), house.enter_context(Receiver())
    mended = threading.Event()
    hanging.answer = lambda event, handler: mended.wait(120) and 204
    for receiver in (hanging, quick):
        house("webhook", "reader", receiver.url)
    house("import", falling_market(tmp_path / "book", minutes(1)))
    house.up("live", "webhooks", "beat")

    def has_all(receiver):
        return set(receiver.ids) == {key for (key,) in house.rows("SELECT id FROM changes_change")}

    until(lambda: hanging.requests and house.count("calls_call") and has_all(quick), what="the quick one's events")
    house.containers["webhooks"].kill()
    mended.set()
    until(lambda: has_all(hanging), what="the other's events")
    assert hanging.ids[0] == hanging.ids[1]


def logged(container, **fields):
    lines = [json.loads(line) for line in container.log.read_text().splitlines() if line.startswith("{")]
    return [line for line in lines if fields.items() <= line.items()]


def new_folder(path):
    path.mkdir()
    return path


def back_up_and_restore(house, copy):
    """The steps of docs/operations.md."""
    dump, archive = house.folder / "margin.dump", house.folder / "files.tar"
    source, target = house.env["DATABASE_URL"], copy.env["DATABASE_URL"]
    for command in (
        [postgresql_program("pg_dump"), "--format=custom", "--file", dump, source],
        ["tar", "-cf", archive, "-C", house.home, "files"],
        [
            postgresql_program("pg_restore"),
            "--no-owner",
            "--no-privileges",
            "--single-transaction",
            "--dbname",
            target,
            dump,
        ],
        ["tar", "-xf", archive, "-C", new_folder(copy.home)],
    ):
        subprocess.run(command, check=True)
    assert "restored or moved" in copy("verify", expect=1).stderr
    copy("restored", "--from", dump)


@pytest.fixture
def rabbitmq():
    with Relay(services.server(services.RABBITMQ)) as relay:
        yield relay
    with kombu.Connection(services.RABBITMQ) as broker:
        for name in ("live", "mail", "studies"):
            broker.default_channel.queue_delete(name)
            broker.default_channel.exchange_delete(name)


@pytest.mark.outside
def test_on_s3_and_rabbitmq_with_no_shared_disk_a_check_runs_while_studies_wait(bucket, rabbitmq, house, tmp_path):
    first, second = minutes(2)
    house.env |= bucket.env | {"CELERY_BROKER_URL": rabbitmq.url}
    house.migrate()
    house("import", falling_market(tmp_path / "book", [first, second]))
    house.add_staff()
    house.up("web", "live", "studies", "beat", own_disks=True)
    house.settle(1)
    until(lambda: not house.count("jobs_job WHERE status <> 'done'"), what="the close's stress test")

    house.containers["studies"].send(signal.SIGSTOP)  # as busy as a worker can be
    for rule in ("repo", "mla"):
        asked = {"former_rule": rule, "first": CLOSE, "last": CLOSE}
        assert house.ask("POST", "/api/v1/studies/", json=asked).status_code == 202
    house.check(first)
    house.settle(2)
    assert house.count("jobs_job WHERE queue = 'studies' AND status = 'queued'") == 4
    house.containers["studies"].send(signal.SIGCONT)
    until(lambda: house.count("studies_study WHERE status = 'finished'") == 2, what="the studies")

    rabbitmq.cut()  # the web server, the workers and beat must each connect again
    house.check(second)
    house.settle(3)
    house.down()
    assert "3 runs recompute" in house("verify").stdout
    assert not list(tmp_path.glob("*/files"))
    (mark,) = bucket.client.list_objects_v2(Bucket=bucket.name, Prefix="head-since-")["Contents"]
    marked = int(bucket.client.get_object(Bucket=bucket.name, Key=mark["Key"])["Body"].read().partition(b":")[0])
    assert marked > house.rows("SELECT min(sequence) FROM governance_auditevent WHERE action LIKE 'study.%'")[0][0]
    assert bucket.client.list_objects_v2(Bucket=bucket.name)["Contents"]
