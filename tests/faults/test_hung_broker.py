"""A broker that takes a connection and then hangs. The limits on time only stop a hang, and measure nothing."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest
import requests

from tests import services
from tests.operations.house import House, falling_market, minutes
from tests.operations.servers import Redis, Server
from tests.outside import free_port, until

pytestmark = pytest.mark.faults
CHECKS = minutes(4)


class RabbitMQ(Server):
    """It starts with an alarm, by wanting more free disk than there is."""

    def __init__(self, folder):
        self.program = services.program("/usr/lib/rabbitmq/bin/rabbitmq-server", "rabbitmq-server")
        self.folder, self.port = folder, free_port()
        folder.mkdir()
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
            "disk_free_limit.absolute = 1000000GB\n"
        )
        self.env = os.environ | {
            "HOME": str(folder),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(free_port()),
            "RABBITMQ_NODENAME": "alarmed@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_CONF_ENV_FILE": str(folder / "none"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder),
            "RABBITMQ_LOG_BASE": str(folder),
        }

    def start(self):
        options = {"env": self.env, "cwd": self.folder, "stdout": subprocess.DEVNULL, "start_new_session": True}
        self.processes = [subprocess.Popen([each], **options) for each in (services.program("epmd"), self.program)]
        until(self._listens, 180, "RabbitMQ")

    def log(self):
        return (self.folder / "alarmed@localhost.log").read_text()

    def _listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def stop(self):
        for process in self.processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def __enter__(self):
        try:
            return super().__enter__()
        except AssertionError:
            self.stop()
            raise


@pytest.fixture
def house(tmp_path):
    with House(tmp_path) as house:
        house("import", falling_market(tmp_path / "book", CHECKS))
        house("run", "--as-of", "2026-03-02")
        house.add_staff()
        yield house


def test_writes_go_through_while_rabbitmq_has_an_alarm(house, tmp_path, note):
    broker = house.enter_context(RabbitMQ(tmp_path / "rabbitmq"))
    house.env["CELERY_BROKER_URL"] = f"amqp://guest:guest@127.0.0.1:{broker.port}//"
    port = free_port()
    house.start(
        f"--listen=127.0.0.1:{port}", "margin_admin.wsgi:application", command=[sys.executable, "-m", "waitress"]
    )
    house.url = f"http://127.0.0.1:{port}"
    until(lambda: requests.get(f"{house.url}/healthz").ok)

    house.check(CHECKS[0])
    asked = {"former_rule": "repo", "first": "2026-03-02", "last": "2026-03-02"}
    reply = house.ask("POST", "/api/v1/studies/", json=asked)  # its queue is declared, which RabbitMQ never answers
    assert reply.status_code == 202
    house.check(*CHECKS[1:])
    assert "Publishers will be blocked" in broker.log()
    until(lambda: broker.log().count("authenticated and granted") > 1, what="the publisher to time out and reconnect")
    note(f"5 writes were taken; the one that met the alarm in {reply.elapsed.total_seconds():.2f} s")


def test_writes_go_through_while_redis_is_frozen_and_their_jobs_are_done_after(house, tmp_path, note):
    redis = house.enter_context(Redis(["redis-server", "--save", ""], None, tmp_path))
    address = f"redis://127.0.0.1:{redis.port}"
    house.env |= {"CELERY_BROKER_URL": f"{address}/0", "CACHE_URL": f"{address}/1"}
    house.serve()
    house.settle(1)

    redis.process.send_signal(signal.SIGSTOP)  # the kernel still accepts its connections
    replies = [house.ask("POST", "/api/v1/runs/", json={"division": "GSD", "as_of": as_of}) for as_of in CHECKS]
    assert {reply.status_code for reply in replies} == {202}
    replies += [house.ask("GET", "/admin/"), requests.get(f"{house.url}/readyz", timeout=60)]
    assert replies[-2].ok and replies[-1].json()["broker"] == "unreachable"
    redis.process.send_signal(signal.SIGCONT)
    house.settle(1 + len(CHECKS))
    note(f"4 writes, a page and /readyz took {[round(reply.elapsed.total_seconds(), 1) for reply in replies]} s")
