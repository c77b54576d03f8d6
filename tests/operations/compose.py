"""docker-compose.yml without Docker: its own commands, settings and health checks, as plain processes."""

import os
import re
import secrets
import shlex
import signal
import subprocess
import sysconfig
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import yaml

from tests import services
from tests.operations.house import House, family
from tests.operations.servers import Redis, Relay
from tests.outside import ROOT, execute, free_port, until

FILE = ROOT / "docker-compose.yml"
HOST = "margin.example.com"


def services_with(variables):
    def value(match):
        name, kind, otherwise = match.groups()
        if kind == "+":
            return otherwise if variables.get(name) else ""
        assert variables.get(name) or kind == "-", f"{name} is not set."
        return variables.get(name) or otherwise

    text, count = FILE.read_text(), 1
    while count:  # the innermost first, since a default may name another variable
        text, count = re.subn(r"\$\{(\w+):([-?+])([^${}]*)\}", value, text)
    return yaml.safe_load(text.replace("$$", "$"))["services"]


class Compose(House):
    """Only addresses and folders differ from the file's."""

    headers = {"Host": HOST, "X-Forwarded-Proto": "https", "X-Forwarded-For": "127.0.0.1"}  # as a TLS proxy sends

    def prepare(self, postgresql=None, **variables):
        example = dict(re.findall(r"^(\w+)='(.*)'$", (ROOT / ".env.example").read_text(), re.MULTILINE))
        dotenv = {name: value or f"x{secrets.token_hex(32)}" for name, value in example.items()}
        dotenv |= {"EMAIL_URL": self.env["EMAIL_URL"], "WEB_PROCESSES": "1", "STUDY_PROCESSES": "1"} | variables
        self.services, self.port = services_with(dotenv), free_port()
        self.url, self.containers = f"http://127.0.0.1:{self.port}", {}
        self.redis = self.enter_context(Redis(self.services["redis"]["command"], dotenv["REDIS_PASSWORD"], self.folder))
        role = f"margin_app_{secrets.token_hex(4)}"  # a server's roles are common to all its databases
        self.callback(execute, postgresql or services.server(services.POSTGRESQL), f"DROP ROLE IF EXISTS {role}")
        self.use_postgresql(postgresql)
        self.owners_url = self.env["DATABASE_URL"]
        self.owners = self.services["migrate"]["environment"] | {"MARGIN_ADMIN_DATABASE_ROLE": role}
        address, login = urlsplit(self.owners_url), urlsplit(self.services["web"]["environment"]["DATABASE_URL"])
        assert login.username == self.services["migrate"]["environment"]["MARGIN_ADMIN_DATABASE_ROLE"]
        netloc = f"{role}:{login.password}@{address.hostname}:{address.port}"
        here = {"DATABASE_URL": address._replace(netloc=netloc).geturl(), "MARGIN_ADMIN_HOME": str(self.home)}
        for name, value in (dotenv | self.services["web"]["environment"] | here).items():
            text = "" if value is None else str(value)  # compose itself fills in a variable after it has read the YAML
            self.env[name] = text.replace("@redis:6379", f"@127.0.0.1:{self.redis.port}")
        self.env["PATH"] = sysconfig.get_path("scripts") + os.pathsep + self.env["PATH"]
        self.callback(self.down)

    def use_a_relay(self):
        """Between the application and its database."""
        self.relay = self.enter_context(Relay(self.env["DATABASE_URL"]))
        self.env["DATABASE_URL"] = self.relay.url
        self.callback(self.down)

    def _local(self, text):
        return re.sub(r"(0\.0\.0\.0|127\.0\.0\.1):8000", f"127.0.0.1:{self.port}", text)

    def migrate(self):
        role = {name: value for name, value in self.owners.items() if "DATABASE_ROLE" in name}
        env = self.env | role | {"DATABASE_URL": self.owners_url}
        done = subprocess.run(shlex.split(self.services["migrate"]["command"]), env=env, capture_output=True, text=True)
        assert not done.returncode, done.stderr

    def up(self, *names, own_disks=False):
        """A name such as live-2 is a further copy of its service."""
        for name in names:
            env = self.env | {"MARGIN_ADMIN_PULSE_FILE": str(self.folder / f"{name}.pulse")}
            if own_disks:
                env["MARGIN_ADMIN_HOME"] = str(self.folder / name)
            command = shlex.split(self._local(self.services[name.partition("-")[0]]["command"]))
            self.containers[name] = Container(command, env, self.folder / f"{name}.log")
        for name in names:
            until(lambda name=name: self.is_healthy(name), 180, f"{name} to be healthy")

    def is_healthy(self, name):
        kind, *command = map(self._local, self.services[name.partition("-")[0]]["healthcheck"]["test"])
        env = self.containers[name].env
        return not subprocess.run(command, shell=kind == "CMD-SHELL", env=env, capture_output=True).returncode

    def down(self, *names):
        for name in names or list(self.containers):
            self.containers.pop(name).stop()


class Container:
    """A process that is started again whenever it ends, as `restart: unless-stopped` has it."""

    def __init__(self, command, env, log):
        self.command, self.env, self.log, self.restarts = command, env, log, 0
        self.stopping = threading.Event()
        self._start()
        self.keeper = threading.Thread(target=self._keep_running, daemon=True)
        self.keeper.start()

    def _start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.command, env=self.env, cwd=self.log.parent, stdout=log, stderr=log, start_new_session=True
            )

    def _keep_running(self):
        while not self.stopping.wait(0.1):
            if self.process.poll() is not None:
                self.kill()
                self.restarts += 1
                self._start()

    @property
    def pids(self):
        return family(self.process.pid)

    def send(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def kill(self):
        self.send(signal.SIGKILL)

    def stop(self):
        self.stopping.set()
        self.keeper.join()
        self.kill()
        self.process.wait()
