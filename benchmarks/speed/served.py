"""The demo's start and what-if, over HTTP to the embedded server."""

import http.client
import json
import os
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import books
from benchmarks.speed.measuring import REPEATS, median_seconds, report

_REQUESTS = 500
_FIRST_REQUESTS = 3  # which fill the server's caches, and are not counted
_CANDIDATES = 1000


def _command(*arguments: Any) -> list[str]:
    return [sys.executable, "-m", "margin_admin", *map(str, arguments)]


class _Server:
    """The embedded one, with a home of its own."""

    def __init__(self, home: Path) -> None:
        others = ("MARGIN_ADMIN_", "DATABASE_URL", "CELERY_", "PYTHONDONTWRITEBYTECODE")
        self.env = {name: value for name, value in os.environ.items() if not name.startswith(others)}
        self.env |= {"MARGIN_ADMIN_HOME": str(home), "MARGIN_ADMIN_API_RATE": "1000000/min"}
        self.token = ""
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def do(self, *arguments: Any) -> str:
        done = subprocess.run(_command(*arguments), env=self.env, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout

    @contextmanager
    def serving(self, name: str) -> Iterator[None]:
        """From when its first page has come."""
        command = _command(name, "--port", self.port)
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, env=self.env, stdout=quiet, stderr=quiet) as server:
            try:
                while not self._answers():
                    if server.poll() is not None:
                        raise SystemExit(f"{name} stopped.")
                    time.sleep(0.05)
                yield
            finally:
                server.terminate()

    def _answers(self) -> bool:
        try:
            return self.ask("GET", "/schedules/")[0] == 200
        except ConnectionError:
            return False

    def ask(self, method: str, path: str, body: Any = None) -> tuple[int, bytes]:
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        headers = {"Authorization": f"Token {self.token}", "Content-Type": "application/json"} if body else {}
        try:
            connection.request(method, path, body and json.dumps(body), headers)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def what_if(self, body: Any, path: str = "") -> Any:
        status, content = self.ask("POST", f"/api/v1/what-if/{path}", body)
        if status != 200:
            raise SystemExit(content.decode())
        return json.loads(content)


def measure_demo(folder: Path) -> None:
    times = []
    for number in range(REPEATS):
        server = _Server(folder / f"demo-home-{number}")
        start = time.perf_counter()
        with server.serving("demo"):
            times.append(time.perf_counter() - start)
    report("From `margin-admin demo` to its first page", statistics.median(times), " s", at_most=60)


def measure_what_if(folder: Path) -> None:
    server = _Server(folder / "what-if-home")
    server.do("import", folder / "gsd")
    server.do("run")
    server.do("user", "analyst", "--role", "analyst")
    server.token = server.do("token", "analyst").split()[-1]
    with server.serving("serve"):
        _wait_until_idle()  # its workers are still starting
        _measure_singles(server)
        _measure_candidates(server, "that portfolio", [{"account": "M000000-D"}] * _CANDIDATES)
        sponsored = books.Gsd().related.sample(_CANDIDATES, seed=1).to_dicts()
        _measure_candidates(server, "as many sponsored portfolios", sponsored)


def _wait_until_idle() -> None:
    def busy_seconds() -> float:
        ticks = Path("/proc/stat").read_text().split()[1:4]
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

    for _ in range(60):
        before = busy_seconds()
        time.sleep(2)
        if busy_seconds() - before < 0.5:
            return


def _trades(count: int, seed: int) -> list[dict[str, Any]]:
    random = np.random.default_rng(seed)
    securities, quantities = random.integers(0, 20_000, count), random.integers(-500, 500, count) * 1e6
    return [{"security": f"B{name:06}", "quantity": each} for name, each in zip(securities, quantities, strict=True)]


def _measure_singles(server: _Server) -> None:
    times = []
    for trade in _trades(_FIRST_REQUESTS + _REQUESTS, 1):
        start = time.perf_counter()
        server.what_if({"account": "M000000-D", "trades": [trade]})
        times.append(time.perf_counter() - start)
    slow = float(np.percentile(times[_FIRST_REQUESTS:], 95))
    report("What-if over HTTP on 1,199 rows, 95th percentile", slow * 1000, " ms")


def _measure_candidates(server: _Server, where: str, portfolios: list[dict[str, Any]]) -> None:
    trades = _trades(_CANDIDATES, 2)
    candidates = [portfolio | trade for portfolio, trade in zip(portfolios, trades, strict=True)]
    took = median_seconds(lambda: server.what_if({"candidates": candidates}, "batch/"))
    report(f"1,000 candidate trades in {where}", took, " s")
