"""The processes of `serve`, each killed in turn."""

import os
import signal
import socket
from contextlib import suppress
from pathlib import Path

import pytest
import requests

from tests.operations.house import House, family
from tests.outside import until

pytestmark = [pytest.mark.outside, pytest.mark.skipif(not Path("/proc/self").is_dir(), reason="It reads /proc.")]


def command_of(pid):
    """Empty once the process has ended, even if nobody has reaped it."""
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_text().split("\0")[:-1]
    return []


def children(house):
    """The web server's id, and the ids of the two workers and beat."""
    until(lambda: len(family(house.server.pid)) == 5)
    found = family(house.server.pid)[1:]
    (web,) = [pid for pid in found if "web" in command_of(pid)]
    return web, {*found} - {web}


def test_a_web_server_that_dies_comes_back_alone_and_a_killed_serve_leaves_nothing(tmp_path):
    with House(tmp_path) as house:
        url = house.serve()
        web, others = children(house)
        assert Path(f"/proc/{web}/oom_score_adj").read_text().strip() == "500"

        os.kill(web, signal.SIGKILL)
        until(lambda: not command_of(web))
        assert requests.get(f"{url}/schedules/", timeout=120).ok  # it waited, and was not refused
        new_web, the_same = children(house)
        assert new_web != web and the_same == others
        assert "restarting" in house.server.log.read_text()
        tick = house.rows("SELECT last FROM jobs_heartbeat")
        until(lambda: house.rows("SELECT last FROM jobs_heartbeat") != tick, what="a tick")

        house.server.kill()
        until(lambda: not any(map(command_of, [new_web, *others])), what="the children to end")
        with pytest.raises(requests.ConnectionError):
            requests.get(f"{url}/healthz", timeout=30)


@pytest.mark.faults
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stopped_serve_ends_after_all_its_children_even_a_frozen_one(tmp_path, stop):
    with House(tmp_path) as house:
        house.serve()
        web, others = children(house)
        os.kill(min(others), signal.SIGSTOP)
        house.server.send_signal(stop)
        assert house.server.wait(60) == 0
        assert not any(map(command_of, [web, *others]))
        assert "Traceback" not in house.server.log.read_text()


@pytest.mark.faults
def test_idle_connections_shut_nobody_out_and_a_port_in_use_is_refused(tmp_path):
    with House(tmp_path) as house:
        url = house.serve()
        port = int(url.rpartition(":")[2])
        for _ in range(300):
            house.enter_context(socket.create_connection(("127.0.0.1", port)))
        assert requests.get(f"{url}/schedules/", timeout=60).ok
        said = house("serve", "--port", port, expect=2).stderr
        assert f"Port {port} cannot be used: Address already in use. Choose another" in said
