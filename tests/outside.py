"""The product as its users run it: real processes, on stores and ports of their own."""

import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import psycopg
import requests

from tests import services

ROOT = Path(__file__).parents[1]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90, what="the condition"):
    """The first true result. The limit only stops a hang; it measures nothing."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        try:
            if found := condition():
                return found
        except requests.ConnectionError:
            pass
        time.sleep(0.2)
    raise AssertionError(f"Gave up waiting for {what}.")


def execute(server, statement):
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(statement)


class Store(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.home = folder, folder / "home"
        self.command = [sys.executable, "-m", "margin_admin"]
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("DJANGO_")}
        self.env |= {"MARGIN_ADMIN_HOME": str(self.home), "MARGIN_ADMIN_TICK_SECONDS": "1"}

    def __call__(self, *arguments, expect=0, stdin=None):
        command = [*self.command, *map(str, arguments)]
        done = subprocess.run(command, env=self.env, cwd=self.folder, capture_output=True, text=True, input=stdin)
        assert done.returncode == expect and "Traceback" not in done.stderr, done.stdout + done.stderr
        return done

    def start(self, *arguments, command=None):
        """A process that is ended with the test. Its output goes to its `log`."""
        log = self.folder / f"{uuid.uuid4().hex[:8]}.log"
        with log.open("w") as output:
            line = [*(command or self.command), *map(str, arguments)]
            process = subprocess.Popen(line, env=self.env, cwd=self.folder, stdout=output, stderr=output)
        process.log = log
        self.callback(_end, process)
        return process

    def serve(self, command="serve"):
        port = free_port()
        self.server, self.url = self.start(command, "--port", port), f"http://127.0.0.1:{port}"

        def answers():
            assert self.server.poll() is None, self.server.log.read_text()
            return requests.get(f"{self.url}/healthz", timeout=30).ok

        until(answers, 300, "the server")
        return self.url

    def api(self, role):
        self("user", role, "--role", role)
        session = requests.Session()
        session.headers["Authorization"] = f"Token {self('token', role).stdout.strip()}"
        return session

    def use_postgresql(self, server=None):
        server, name = server or services.server(services.POSTGRESQL), f"margin_admin_{uuid.uuid4().hex[:12]}"

        execute(server, f"CREATE DATABASE {name}")
        self.callback(execute, server, f"DROP DATABASE {name} WITH (FORCE)")
        self.env["DATABASE_URL"] = urlsplit(server)._replace(path=f"/{name}").geturl()


def _end(process):
    process.terminate()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
