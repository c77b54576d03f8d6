"""Every route in routes.txt that a member or a stranger can reach, sent the worst that it takes, on a capped server."""

import datetime as dt
import json
import re
import resource
import sys
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests
from django.db import connection
from lxml import html

from margin_admin.clock import now
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users import administration
from margin_admin.limits import sizes
from margin_admin.limits.sizes import GIB, KIB, MIB
from tests import services
from tests.margin_admin.api.world import furnish
from tests.margin_admin.limits.swollen import FOR_ANYONE, FOR_TRADES
from tests.margin_admin.limits.test_servers import SECONDS, gunicorn, status_before_the_end
from tests.outside import ROOT
from tests.test_routes import ROUTES

pytestmark = [
    pytest.mark.faults,
    pytest.mark.skipif(sys.platform != "linux" or bool(services.ON_POSTGRESQL), reason="It needs /proc and SQLite."),
]

CAP = 3 * GIB  # of what the server may ask for, which is far more than it touches
MOST_MEMORY = GIB
LONGEST_REFUSAL = MIB
CSRF = "a" * 32
IN_A_QUERY = ["9" * 3000, "9" * 18, "a " * 100, "1900-01-01", "9999-12-31"]


def start(store, settings):
    """A capped server on a copy of what the test's transaction holds, at the test's time. It counts no rates."""
    store.home.mkdir()
    (store.home / "margin.sqlite3").write_bytes(connection.connection.serialize())
    (store.home / "files").symlink_to(store.folder / "files")
    (store.folder / "clock").write_text("0")
    store.env |= {
        "SECRET_KEY": settings.SECRET_KEY,
        "CACHE_URL": "dummycache://",
        "PYTHONPATH": str(ROOT / "tests/operations/shifted"),
        "TEST_CLOCK_FILE": str(store.folder / "clock"),
    }
    url = gunicorn(store)
    worker = worker_of(store.server)
    resource.prlimit(worker, resource.RLIMIT_DATA, (CAP, CAP))
    return url, worker


def worker_of(server):
    return int(Path(f"/proc/{server.pid}/task/{server.pid}/children").read_text())


def peak_of(worker):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{worker}/status").read_text())[1]) * KIB


class Caller:
    """One sender at one address. It notes each reply that is an error of the server's, or a long refusal."""

    def __init__(self, url, headers, room):
        self.url = url.partition("?")[0]
        self.query = dict(parse_qsl(urlsplit(url).query))
        self.headers = headers
        self.room = room
        self.faults = []

    def send(self, what, method="GET", query=(), headers=(), **body):
        asked = {"params": self.query | dict(query), "headers": self.headers | dict(headers)}
        reply = requests.request(method, self.url, **asked, **body, timeout=SECONDS, allow_redirects=False)
        if reply.status_code >= 500 or (reply.status_code >= 400 and len(reply.content) > LONGEST_REFUSAL):
            self.faults.append(f"{self.url}: {what} gave {reply.status_code}, of {len(reply.content):,} bytes")
        return reply

    def try_queries(self, names):
        assert self.send("a long search", query={"q": "a " * 30_000}).status_code in (400, 414)
        for name in {*names, *self.query}:
            for value in IN_A_QUERY:
                self.send(f"{name}={value[:20]}", query={name: value})

    def try_json(self, fields):
        usual = {"account": "ALDER-D"} if "account" in fields else {}
        values = ["x" * (self.room - KIB), [{}] * 200_000, [{}] * sizes.LIST, 1e300, {str(n): 0 for n in range(10**5)}]
        for name in fields:
            for value in values:
                self.send(f"{name}={str(value)[:20]}", "POST", json=usual | {name: value})
        for body in ("[" * 10**6, "9" * 10**6, json.dumps(values[-1]), f"[{'{},' * (self.room // 3 - 9)}0]"):
            self.send(body[:20], "POST", headers={"Content-Type": "application/json"}, data=body)

    def try_form(self, usual):
        for name in usual:
            for value in ("9" * (self.room - 9 * KIB), "1e999999999", "999999999"):
                self.send(f"{name}={value[:20]}", "POST", data=usual | {name: value})

    def try_files(self, usual, names, files):
        for name in names:
            for way, content in files.items():
                self.send(way, "POST", data=usual, files={name: ("trades", content)})


def try_page(caller, may_post, files):
    reply = caller.send("the page")
    page = html.fromstring(reply.text if "html" in reply.headers.get("Content-Type", "") and reply.text else "<p>")
    linked = {name for link in page.xpath("//a/@href") if link.startswith("?") for name, _ in parse_qsl(link[1:])}
    forms = {method: [form for form in page.forms if form.method == method] for method in ("GET", "POST")}
    caller.try_queries({"page", *linked, *(name for form in forms["GET"] for name in form.fields)})
    if may_post:
        inputs = [each for form in forms["POST"] for each in form.inputs if each.name and "__prefix__" not in each.name]
        usual = {each.name: each.value or "" for each in inputs} | {"csrfmiddlewaretoken": CSRF}
        caller.try_form(usual)
        caller.try_files(usual, [each.name for each in inputs if each.get("type") == "file"], files)


def try_endpoint(caller, may_post, files, schema):
    path = urlsplit(caller.url).path
    found = [
        each for template, each in schema["paths"].items() if re.fullmatch(re.sub("{.*?}", "[^/]+", template), path)
    ]
    operations = found[0] if found else {}
    caller.try_queries(
        each["name"] for each in operations.get("get", {}).get("parameters", []) if each["in"] == "query"
    )
    if may_post:
        shape = re.search(r"schemas/(\w+)", str(operations["post"].get("requestBody")))
        fields = schema["components"]["schemas"][shape[1]]["properties"] if shape else {}
        caller.try_json(fields)
        caller.try_files(
            {"account": "ALDER-D"}, [name for name in fields if fields[name].get("format") == "binary"], files
        )


def test_no_route_lets_a_member_or_a_stranger_exhaust_the_server(desk, store, settings):
    keys = furnish(desk)
    moment = now()
    desk.clock.move_to(dt.datetime.fromtimestamp(store.folder.stat().st_mtime, dt.UTC))  # the server's own clock
    behind = moment - now()
    token = {"Authorization": f"Token {administration.issue_token(COMMAND_LINE, desk.alder, 30)}"}
    # One for each page, since some sign their visitor out.
    pages = [route for route in ROUTES if not route.takes_tokens]
    sessions = {route: desk.browser(desk.alder).cookies["sessionid"].value for route in pages}
    url, worker = start(store, settings)
    (store.folder / "clock").write_text(str(behind.total_seconds()))
    schema = requests.get(
        f"{url}/api/v1/schema/", headers=token | {"Accept": "application/json"}, timeout=SECONDS
    ).json()
    files = {way: make() for way, (make, _) in (FOR_ANYONE | FOR_TRADES).items()}

    faults = []
    for route in ROUTES:
        address = url + route.address.format_map(keys)
        assert status_before_the_end(address, {"Content-Length": GIB}) in (401, 413)
        admitted = route.allowed("get") | route.allowed("post")
        who = "stranger" if "stranger" in admitted else "alder"
        if who not in admitted:
            continue
        may_post = who in route.allowed("post")
        if who == "stranger":
            caller = Caller(address, {"Cookie": f"csrftoken={CSRF}"}, sizes.STRANGER.without_files)
        else:
            headers = token if route.takes_tokens else {"Cookie": f"csrftoken={CSRF}; sessionid={sessions[route]}"}
            caller = Caller(address, headers, sizes.READER.without_files)
            assert status_before_the_end(address, token | headers | {"Content-Length": GIB}) == 413
        if route.takes_tokens:
            try_endpoint(caller, may_post, files, schema)
        else:
            try_page(caller, may_post, files)
        faults += caller.faults
        assert worker_of(store.server) == worker and peak_of(worker) < MOST_MEMORY, address
    assert not faults, "\n".join(faults)
