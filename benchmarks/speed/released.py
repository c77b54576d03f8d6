"""This code against release 0.1.0, taken from git and run on the same libraries."""

import filecmp
import http.client
import io
import json
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import books
from benchmarks.speed.measuring import REPEATS, processes, report, seconds

COMMIT = "f245170"
HERE = Path(__file__).parents[2]
_REQUESTS, _CANDIDATES = 500, 1000


def check_out(folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=HERE, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "released", filter="data")
    return folder / "released"


def _command(source: Path, *arguments: Any) -> list[str]:
    start = f"import sys; sys.path.insert(0, {str(source)!r}); from margin_admin.cli import main; sys.exit(main())"
    return ["-c", start, *map(str, arguments)]


def measure_calculate(folder: Path, released: Path) -> None:
    books.write(folder / "small", books.small())
    for book, words, target in (
        ("small", "350 cycles of three portfolios", 5),
        ("gsd", "the GSD book", 0),
        ("nscc", "the NSCC book", 0),
    ):
        outs = folder / "now", folder / "then"
        commands = [
            _command(source, "calculate", folder / book, "--out", out)
            for source, out in zip((HERE, released), outs, strict=True)
        ]
        now, then = processes(*commands, repeats=3)
        if filecmp.cmpfiles(*outs, ["charges.csv", "requirements.csv"], shallow=False)[1:] != ([], []):
            raise SystemExit(f"The results of {words} are not the release's.")
        detail = (
            f"{now.seconds:.2f} s against {then.seconds:.2f} s; {now.gigabytes:.2f} GB against {then.gigabytes:.2f}"
        )
        report(f"`calculate` of {words}, faster than 0.1.0", then.seconds / now.seconds, "×", detail, at_least=target)


class _Server:
    """The embedded one, with a home of its own."""

    def __init__(self, source: Path, home: Path) -> None:
        self.source = source
        others = ("MARGIN_ADMIN_", "DATABASE_URL", "CELERY_", "PYTHONDONTWRITEBYTECODE")
        self.env = {name: value for name, value in os.environ.items() if not name.startswith(others)}
        self.env |= {"MARGIN_ADMIN_HOME": str(home), "MARGIN_ADMIN_API_RATE": "1000000/min"}
        self.token = ""
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def do(self, *arguments: Any) -> str:
        command = [sys.executable, *_command(self.source, *arguments)]
        done = subprocess.run(command, cwd=self.source, env=self.env, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout

    @contextmanager
    def serving(self, name: str) -> Iterator[None]:
        """From when its first page has come."""
        command = [sys.executable, *_command(self.source, name, "--port", self.port)]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, cwd=self.source, env=self.env, stdout=quiet, stderr=quiet) as server:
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


def measure_demo(folder: Path, released: Path) -> None:
    def until_its_first_page(source: Path) -> float:
        shutil.rmtree(folder / "demo-home", ignore_errors=True)
        start = time.perf_counter()
        with _Server(source, folder / "demo-home").serving("demo"):
            return time.perf_counter() - start

    rounds = [[until_its_first_page(source) for source in (HERE, released)] for _ in range(REPEATS)]
    now, then = map(statistics.median, zip(*rounds, strict=True))
    detail = f"{now:.1f} s against {then:.1f} s"
    report("From `margin-admin demo` to its first page, faster than 0.1.0", then / now, "×", detail, at_least=3)


def measure_what_if(folder: Path, released: Path) -> None:
    now, then = _Server(HERE, folder / "home-now"), _Server(released, folder / "home-then")
    with ExitStack() as stack:
        for server in (now, then):
            server.do("import", folder / "gsd")
            server.do("run")
            server.do("user", "analyst", "--role", "analyst")
            server.token = server.do("token", "analyst").split()[-1]
            stack.enter_context(server.serving("serve"))
        _wait_until_idle()  # their workers are still starting, and their pages being warmed
        usual = _measure_singles(now, then)
        _measure_batches(now, then, usual)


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


def _measure_singles(now: _Server, then: _Server) -> float:
    """Gives the release's median."""
    times: dict[_Server, list[float]] = {now: [], then: []}
    for trade in _trades(_REQUESTS + 3, 1):
        answers = []
        for server, own in times.items():
            start = time.perf_counter()
            answers.append(server.what_if({"account": "M000000-D", "trades": [trade]}))
            own.append(time.perf_counter() - start)
        if any(each not in answers[0]["components"] for each in answers[1]["components"]):
            raise SystemExit(f"The two disagree on {trade}.")
    ours, theirs = (np.percentile(own[3:], 95) for own in times.values())
    detail = f"{ours * 1000:.0f} ms against {theirs * 1000:.0f} ms; equal to the cent"
    what = "What-if over HTTP on 1,199 rows, 95th percentile, faster than 0.1.0"
    report(what, theirs / ours, "×", detail, at_least=4)
    return statistics.median(times[then][3:])


def _measure_batches(now: _Server, then: _Server, usual: float) -> None:
    sponsored = books.Gsd().related.sample(_CANDIDATES, seed=1).to_dicts()
    for words, portfolios in (
        ("that portfolio", [{"account": "M000000-D"}] * _CANDIDATES),
        ("as many sponsored portfolios", sponsored),
    ):
        trades = _trades(_CANDIDATES, 2)
        body = {"candidates": [portfolio | trade for portfolio, trade in zip(portfolios, trades, strict=True)]}
        costs = now.what_if(body, "batch/")["results"]
        for portfolio, trade, cost in list(zip(portfolios, trades, costs, strict=True))[::10]:
            single = then.what_if(portfolio | {"trades": [trade]})["components"]
            if cost["components"] != [c for c in single if c["before"] != c["after"] or c["name"] == "total"]:
                raise SystemExit(f"The batch and the release's what-if disagree on {trade}.")
        took = statistics.median(seconds(lambda body=body: now.what_if(body, "batch/")) for _ in range(5))
        detail = f"{took:.2f} s against {usual * 1000:.0f} ms; every tenth checked, and equal to the cent"
        report(f"1,000 candidate trades in {words}, in what-ifs of 0.1.0", took / usual, "", detail, at_most=10)
