"""Every route in routes.txt, as every role, as another member and as a stranger."""

import csv
import hashlib
import io
import re
import zipfile
from html import unescape
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urljoin, urlsplit

import pytest
from django.db import transaction
from django.test import Client
from django.urls import URLResolver, get_resolver, resolve
from rest_framework.test import APIClient

from margin_admin.governance.models import AuditEvent, AuditHead, User
from tests.desk import text_of
from tests.margin_admin.api.world import furnish, writes

USERS = {"viewer", "analyst", "approver", "senior", "administrator", "feed", "treasury", "alder", "birch", "roleless"}
GROUPS = {
    "anyone": {*USERS, "stranger"},
    "users": USERS,
    "staff": {"viewer", "analyst", "approver", "senior"},
    "analysts": {"analyst", "approver", "senior"},
    "approvers": {"approver", "senior"},
    "members": {"alder", "birch"},
    # None of those who are tried: the one who made the request, and the holder of the metrics token.
    "proposer": set(),
    "scraper": set(),
    "-": set(),
}

# To show one of these is to rehearse its request, which writes and rolls back. None may leave an audit event.
REHEARSING = {
    "api:requests-detail",
    "admin:governance_proposal_change",
    "admin:governance_proposal_approve",
    "admin:feeds_delivery_change",
}


class Route(NamedTuple):
    name: str
    address: str
    get: str
    post: str

    @property
    def takes_tokens(self):
        return self.name.startswith("api:") and self.name != "api:docs"

    def allowed(self, method):
        groups = getattr(self, method).partition(":")[0].split("+")
        return {name for group in groups for name in GROUPS.get(group, {group})}

    @property
    def statuses(self):
        return [int(status) for status in (self.get.partition(":")[2] or "200").split(",")]


LINES = (Path(__file__).parent / "routes.txt").read_text().splitlines()
ROUTES = [Route(*line.split()) for line in LINES if line and not line.startswith("#")]


def names_in(patterns, namespace=""):
    for pattern in patterns:
        if isinstance(pattern, URLResolver):
            inner = f"{namespace}{pattern.namespace}:" if pattern.namespace else namespace
            yield from names_in(pattern.url_patterns, inner)
        else:
            yield f"{namespace}{pattern.name or pattern.pattern}"


def test_every_route_is_in_the_table():
    assert set(names_in(get_resolver().url_patterns)) == {route.name for route in ROUTES}


class Visitors:
    def __init__(self, desk):
        desk.roleless = User.objects.create(username="roleless", password=desk.viewer.password)
        self.cookies = {name: desk.browser(getattr(desk, name)).cookies["sessionid"].value for name in USERS}
        self.programs = {name: desk.api(getattr(desk, name)) for name in USERS} | {"stranger": APIClient()}
        self.browser = Client()

    def send(self, who, method, route, address):
        """The response, and what it wrote. Nothing is kept, so that one request cannot affect the next."""
        self.browser.cookies.clear()
        self.browser.cookies.load({"sessionid": self.cookies.get(who, "")})
        client = self.programs[who] if route.takes_tokens else self.browser
        client.raise_request_exception = False
        with transaction.atomic(), writes() as written:
            head = AuditHead.objects.get().sequence
            response = getattr(client, method)(address)
            if route.name in REHEARSING and response.status_code == 200 and AuditHead.objects.get().sequence == head:
                written.clear()
            transaction.set_rollback(True)
        if is_a_download(response):
            return response, [statement for statement in written if "governance_audit" not in statement]
        return response, written


def is_a_download(response):
    return response.get("Content-Disposition", "").startswith("attachment")


def refused(response):
    to_sign_in = response.status_code == 302 and response["Location"].startswith("/accounts/login/?next=")
    return to_sign_in or response.status_code in (401, 403, 404, 405)


def faults_of(visitors, route, address):
    readers, writers = route.allowed("get"), route.allowed("post")
    for who in sorted(GROUPS["anyone"]):
        response, written = visitors.send(who, "get", route, address)
        if not (response.status_code in route.statuses if who in readers else refused(response)):
            yield f"GET by {who} gave {response.status_code}"
        if written:
            yield f"GET by {who} wrote: {written[0]}"
        admitted = readers if route.post == "-" else writers
        if who in admitted and who != min(admitted) and not route.takes_tokens:
            continue  # drawing a page is slow, and one of those who may post shows that it takes a POST
        response, written = visitors.send(who, "post", route, address)
        ignored = who in readers and route.post == "-"
        if response.status_code >= 500 or (not ignored and refused(response) == (who in writers)):
            yield f"POST by {who} gave {response.status_code}"
        if written and who not in writers:
            yield f"POST by {who} wrote: {written[0]}"


def list_faults(browser, address):
    page = browser.get(address).content.decode()
    for part in ('type="search"', "<select", "?export=csv", "?export=xlsx"):
        if part not in page:
            yield f"it has no {part}"

    def rows(**query):
        return len(list(csv.reader(io.StringIO(browser.get(address, query | {"export": "csv"}).content.decode())))) - 1

    if rows() < 1 or rows(q="nothing-is-called-this"):
        yield "its CSV does not follow the search"
    if not zipfile.is_zipfile(io.BytesIO(browser.get(address, {"export": "xlsx"}).content)):
        yield "its workbook is not one"


@pytest.mark.slow
def test_each_route_admits_only_its_roles_and_no_get_changes_anything(desk, tmp_path):
    keys = furnish(desk)
    visitors, faults = Visitors(desk), []
    head, files = str(AuditHead.objects.get()), set(tmp_path.rglob("*"))
    for route in ROUTES:
        address = route.address.format_map(keys)
        assert resolve(urlsplit(address).path).view_name == route.name
        faults += [f"{address}: {fault}" for fault in faults_of(visitors, route, address)]
        if route.name.endswith("_changelist"):
            browser = desk.browser(getattr(desk, max(route.allowed("get"))))
            with transaction.atomic():  # its downloads are recorded
                faults += [f"{address}: {fault}" for fault in list_faults(browser, address)]
                transaction.set_rollback(True)
    assert not faults, "\n".join(faults)
    assert (str(AuditHead.objects.get()), set(tmp_path.rglob("*"))) == (head, files)


def holds_no_members_data(route):
    return "stranger" in route.allowed("get") or route.name == "admin:feed_template"


def download_faults(client, who, route, address):
    """Fetches a page and each export that it offers. Whatever is neither a page nor JSON must be on record."""
    before = AuditHead.objects.get().sequence
    response = client.get(address)
    recorded = AuditEvent.objects.filter(sequence__gt=before).values_list("actor", "action", "subject_id", "reason")
    is_a_file = is_a_download(response) or not re.match(r"text/html|.*json|.*openapi", response["Content-Type"])
    expected = []
    if is_a_file and not holds_no_members_data(route):
        expected = [(who, "file.downloaded", hashlib.sha256(response.getvalue()).hexdigest(), address)]
    if list(recorded) != expected:
        yield f"{address} recorded {list(recorded)}, and not {expected}"
    if not is_a_file and "export=" not in address:
        for link in set(re.findall(r'href="(\?[^"]*export=[^"]*)"', response.content.decode())):
            yield from download_faults(client, who, route, urljoin(address, unescape(link)))


@pytest.mark.slow
def test_every_file_that_a_route_gives_is_in_the_audit_trail_unless_it_is_public(desk):
    keys, faults = furnish(desk), []
    for route in ROUTES:
        if readers := route.allowed("get") - {"stranger", "roleless", "feed", "treasury"}:
            user = getattr(desk, max(readers))
            client = desk.api(user) if route.takes_tokens else desk.browser(user)
            faults += download_faults(client, user.username, route, route.address.format_map(keys))
    assert not faults, "\n".join(faults)
    addresses = set(AuditEvent.objects.filter(action="file.downloaded").values_list("reason", flat=True))
    assert {"/portal/statement/?export=pdf", f"/admin/evidence/{keys['evidence']}/"} < addresses
    assert {"/admin/calls/call/?export=csv", f"/admin/feeds/delivery/{keys['delivery']}/files/0/"} < addresses


@pytest.mark.parametrize(("token", "status"), [("for-tests", 200), ("another", 401)])
def test_metrics_answer_only_to_their_own_token(desk, settings, token, status):
    settings.METRICS_TOKEN = "for-tests"
    response = Client().get("/metrics", headers={"Authorization": f"Bearer {token}"})
    assert (response.status_code, "queue_depth" in text_of(response)) == (status, status == 200)
