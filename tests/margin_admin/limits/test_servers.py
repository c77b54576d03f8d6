"""Real servers: what they read of a body."""

import json
import socket
import sys
from contextlib import suppress
from urllib.parse import urlsplit

import requests

from margin_admin.limits.sizes import GIB, MIB
from tests.outside import free_port, until

SECONDS = 60  # it only stops a hang


def gunicorn(store):
    port = free_port()
    options = ["--bind", f"127.0.0.1:{port}", "--threads", "4", "--no-control-socket"]
    store.server = store.start("margin_admin.wsgi", *options, command=[sys.executable, "-m", "gunicorn"])
    url = f"http://127.0.0.1:{port}"
    until(lambda: requests.get(f"{url}/healthz", timeout=SECONDS).ok, what="gunicorn")
    return url


def status_before_the_end(url, headers, body=b""):
    """The status of a POST whose body never ends. A server that stored it before answering would hang."""
    address = urlsplit(url)
    lines = [f"POST {address.path} HTTP/1.1", f"Host: {address.netloc}", *(f"{k}: {v}" for k, v in headers.items())]
    with socket.create_connection((address.hostname, address.port), SECONDS) as client:
        client.sendall("\r\n".join([*lines, "", ""]).encode())
        with suppress(ConnectionError):  # it has answered, and hung up
            client.sendall(body)
        statuses = (int(line.split()[1]) for line in client.makefile("rb") if line.startswith(b"HTTP/"))
        return next(status for status in statuses if status != 100)


def test_each_server_stops_at_the_senders_limit_and_reads_chunks(store):
    feed, viewer = store.api("feed"), store.api("viewer")
    try_bodies(gunicorn(store), feed, viewer, "G")
    try_bodies(store.serve(), feed, viewer, "S")


def try_bodies(url, feed, viewer, prefix):
    deliveries = f"{url}/api/v1/deliveries/"
    token = {"Authorization": viewer.headers["Authorization"]}
    whole, chunked = {"Content-Length": GIB}, {"Transfer-Encoding": "chunked"}
    chunk = b"100000\r\n" + b"x" * MIB + b"\r\n"

    assert status_before_the_end(f"{url}/notices/", whole) == 413
    assert status_before_the_end(f"{url}/notices/", whole | {"Expect": "100-continue"}) == 413
    assert status_before_the_end(f"{url}/notices/", {"Content-Length": 100 * GIB, "Cookie": "sessionid=x1"}) == 413
    assert status_before_the_end(f"{url}/notices/", chunked, chunk) == 413
    assert status_before_the_end(deliveries, whole | {"Authorization": "Token abc123"}) == 401
    assert status_before_the_end(deliveries, whole | token) == 413
    assert status_before_the_end(deliveries, chunked | token, chunk * 6) == 413
    assert status_before_the_end(f"{url}/notices/", {"Content-Type": 'a/b; c="' + ";" * 20_000}) == 431
    assert "64 KiB" in requests.post(f"{url}/notices/", b"x" * 2**17, timeout=SECONDS).text

    rows = [{"member": f"{prefix}{n}", "name": "Sample " * 20, "kind": "direct"} for n in range(500)]
    body = json.dumps({"feed": "members", "rows": rows}).encode()
    pieces = (body[at : at + 1000] for at in range(0, len(body), 1000))
    reply = feed.post(deliveries, pieces, headers={"Content-Type": "application/json"}, timeout=SECONDS)
    assert (reply.status_code, reply.json()["contents"][0]["rows"]) == (201, 500)
