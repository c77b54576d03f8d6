"""Servers of a test's own, on free ports, which it may stop and start."""

import asyncio
import ctypes
import email
import email.policy
import json
import os
import shutil
import socket
import struct
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import boto3
import redis
from aiosmtpd.controller import Controller
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests import services
from tests.outside import ROOT, free_port, until

_ATTACH_FILTER, _RETURN = 26, 6  # a socket's option, and the one instruction of its filter
_SEAWEED_PARTS = ("master", "volume", "filer", "s3")


def postgresql_program(name):
    """Debian keeps the server's programs off the path."""
    return services.program(name, *map(str, sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), reverse=True)))


class Server:
    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class PostgreSQL(Server):
    def __init__(self):
        initdb, self.pg_ctl = postgresql_program("initdb"), postgresql_program("pg_ctl")
        self.port, self.folder = free_port(), Path(tempfile.mkdtemp(prefix="margin-admin-postgresql-"))
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        self.user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run(initdb, "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-sync")

    def _run(self, program, *arguments):
        command = [program, "-D", self.folder / "data", *arguments]
        subprocess.run(command, user=self.user, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -c max_connections=200"
        self._run(self.pg_ctl, "start", "--wait", "--log", self.folder / "log", "-o", options)

    def stop(self):
        """As a crash does: with no checkpoint, so that the next start must recover."""
        self._run(self.pg_ctl, "stop", "--mode=immediate")

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)


class Redis(Server):
    def __init__(self, command, password, folder):
        services.program(command[0])
        self.port, self.folder = free_port(), folder
        self.command = [*command, "--port", str(self.port), "--bind", "127.0.0.1"]
        self.client = redis.Redis("127.0.0.1", self.port, password=password)

    def start(self):
        self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=subprocess.DEVNULL)
        until(self._answers, what="Redis")

    def _answers(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()

    def stop(self):
        self.process.kill()
        self.process.wait()


class Bucket(Server):
    """An S3 bucket on SeaweedFS, which listens on loopback alone and reports to nobody. `env` points a store at it."""

    name, key, secret = "margin", "made-up", "made-up-secret"

    def __init__(self):
        self.weed = shutil.which(ROOT / ".venv/seaweedfs/bin/weed") or shutil.which("weed")
        if not self.weed:
            services.absent("SeaweedFS is not installed. `make seaweedfs` installs it, with micromamba.")
        self.folder = Path(tempfile.mkdtemp(prefix="margin-admin-s3-"))
        names = [f"{part}.{port}" for part in _SEAWEED_PARTS for port in ("port", "port.grpc")]
        self.ports = dict(zip(names, _free_ports(len(names)), strict=True))
        self.url = f"http://127.0.0.1:{self.ports['s3.port']}"
        keys = {"aws_access_key_id": self.key, "aws_secret_access_key": self.secret}
        once = Config(retries={"total_max_attempts": 1})
        self.client = boto3.client("s3", "us-east-1", endpoint_url=self.url, config=once, **keys)
        self.env = {name.upper(): value for name, value in keys.items()} | {
            "AWS_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "MARGIN_ADMIN_S3_BUCKET": self.name,
            "MARGIN_ADMIN_S3_ENDPOINT": self.url,
        }

    def start(self):
        user = {"name": "test", "credentials": [{"accessKey": self.key, "secretKey": self.secret}]}
        (self.folder / "s3.json").write_text(json.dumps({"identities": [user | {"actions": ["Admin"]}]}))
        options = self.ports | {
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "dir": self.folder,
            "master.volumeSizeLimitMB": 64,
            "volume.max": 100,
            "volume.minFreeSpace": "64MiB",
            "filer.localSocket": self.folder / "filer.sock",
            "s3": "true",
            "s3.config": self.folder / "s3.json",
            "s3.localSocket": self.folder / "s3.sock",
            "s3.port.iceberg": 0,
        }
        command = [self.weed, "server", *(f"-{name}={value}" for name, value in options.items())]
        with (self.folder / "log").open("a") as log:
            # It would also read settings and keys from the environment, and from the home folder.
            env = {"HOME": str(self.folder)}
            self.process = subprocess.Popen(command, cwd=self.folder, env=env, stdout=log, stderr=log)
        try:
            until(self._takes_a_file, what="SeaweedFS")
        except BaseException:
            self.stop()
            raise

    def _takes_a_file(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with suppress(BotoCoreError, ClientError):
            if not self.client.list_buckets()["Buckets"]:
                self.client.create_bucket(Bucket=self.name)
            self.client.put_object(Bucket=self.name, Key="trial", Body=b"trial")
            return self.client.delete_object(Bucket=self.name, Key="trial")

    def stop(self):
        self.process.kill()
        self.process.wait()
        for part in _SEAWEED_PARTS:  # no option moves these
            Path(f"/tmp/seaweedfs-{part}-grpc-{self.ports[f'{part}.port.grpc']}.sock").unlink(missing_ok=True)

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)


def _free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return ports


class Mail(Server):
    def __init__(self):
        self.port, self.received, self.refusals, self.controller = free_port(), [], {}, None
        self.verdict = lambda: "250 OK"  # on each letter
        self.delays = []  # seconds before it says that it has each of the next letters
        self.options, self.peers = {}, set()

    def start(self):
        options = {"ready_timeout": 60, "server_hostname": "localhost"} | self.options
        self.controller = Controller(self, "127.0.0.1", self.port, **options)
        self.controller.start()

    def stop(self):
        if self.controller:
            self.controller.stop()
        self.controller = None

    async def handle_MAIL(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.mail_from = address
            envelope.mail_options += options
        return self.refusals.get(address, "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        self.peers.add(session.peer)
        if not (verdict := self.verdict()).startswith("250"):
            return verdict
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        message.recipients = envelope.rcpt_tos
        self.received.append(message)
        await asyncio.sleep(self.delays.pop(0) if self.delays else 0)
        return "250 OK"


class Relay(Server):
    """Stands before a server that others use too, so that a test can cut its own connections to it."""

    def __init__(self, url):
        self.address, self.connections = urlsplit(url), []
        self.stalled = set()
        self.listener = socket.create_server(("127.0.0.1", 0))
        login = self.address.netloc.rpartition("@")[0]
        self.url = self.address._replace(netloc=f"{login}@127.0.0.1:{self.listener.getsockname()[1]}").geturl()

    def start(self):
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                try:
                    far = socket.create_connection((self.address.hostname, self.address.port))
                except OSError:
                    near.close()
                    continue
                for each in (near, far):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.connections += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, target):
        with suppress(OSError):
            while content := source.recv(65536):
                if source not in self.stalled:
                    target.sendall(content)
        with suppress(OSError):  # after a reset too
            target.shutdown(socket.SHUT_WR)

    def fall_silent(self):
        """The kernel drops every packet of the connections now open, with no reset. New ones work. Linux only."""
        drop_all = ctypes.create_string_buffer(struct.pack("HBBI", _RETURN, 0, 0, 0))
        program = struct.pack("HL", 1, ctypes.addressof(drop_all))
        for connection in self.connections:
            connection.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)

    def stall(self):
        """The connections now open take all that is sent, and pass nothing on, as a broken proxy's do."""
        self.stalled.update(self.connections)

    def cut(self):
        for connection in [self.connections.pop() for _ in range(len(self.connections))]:
            with suppress(OSError), connection:
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self):
        self.cut()
        with suppress(OSError), self.listener:
            self.listener.shutdown(socket.SHUT_RDWR)
