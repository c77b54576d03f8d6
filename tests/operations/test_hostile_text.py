"""Markup, SQL, line breaks and formulas in names and rationales stay text wherever they go."""

import csv
import io
import json
import re
import zipfile
from html.parser import HTMLParser
from urllib.parse import urlsplit

import pypdf
import pytest
from django.core import mail

from charges.calls.lifecycle import release
from charges.calls.relief import waivers
from charges.studies import services as studies
from margin_admin.clock import today
from margin_admin.governance import approvals
from margin_admin.governance.users import administration
from margin_admin.jobs.models import Email
from members.models import Member
from parameters import notices
from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay
from parameters.models import Notice
from tests.books import csv_text
from tests.desk import REFERENCE

MARKUP = """<img src=x onerror=planted()></script><script>planted()</script>" planted="' planted='"""
NAME = f"=planted() {MARKUP}; DROP TABLE calls_call;--"
LINES = f"{NAME}\r\nBcc: planted@else.example"


@pytest.fixture
def planted(desk):
    members = list(csv.DictReader(csv_text(REFERENCE["members"]).splitlines()))
    securities = list(csv.DictReader(csv_text(REFERENCE["securities"]).splitlines()))
    desk.open_book(
        members=[member | {"name": NAME} for member in members],
        securities=[security | {"name": NAME} for security in securities],
    )
    Member.objects.update(name=LINES)
    desk.move("2026-03-03 09:15", 98)
    release.release(desk.analyst, desk.call)
    relief = waivers.request_relief(desk.analyst, desk.call, "price_error", LINES, 1000, evidence=[(LINES, b"A quote")])
    notice = notices.propose(desk.analyst, notices.wording("GSD", "general", LINES, LINES, None), LINES)
    closure = closures.propose(desk.analyst, "bond", SpecialDay(today().replace(month=6), NAME[:100], True), LINES)
    for proposal in (relief.proposal, approvals.submit(desk.analyst, notice), closure):
        approvals.approve(desk.approver, proposal, LINES)
    approvals.reject(
        desk.approver, waivers.request_relief(desk.analyst, desk.call, "price_error", LINES).proposal, LINES
    )
    studies.study_former_rule(desk.analyst, "mla", today().replace(day=2), today())
    administration.ask_for_role(desk.administrator, desk.viewer, "analyst", reason=LINES)
    desk.work()
    return desk


class Reader(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.links, self.charts, self.text, self.live = [], [], "", []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.live += [(tag, name) for name in found if name in ("planted", "onerror")]
        self.links += [found["href"]] if tag == "a" and found.get("href") else []
        self.charts += [json.loads(found["data-chart"])] if "data-chart" in found else []

    def handle_data(self, data):
        self.text += data
        if self.cdata_elem and "planted" in data:
            self.live.append(self.cdata_elem)


def crawl(browser, start):
    """Every page and download that can be reached, one for each pattern of address, and every request's."""
    waiting, seen = [start], {start}
    for url in waiting:
        reply = browser.get(url, follow=True)
        assert reply.status_code < 500, url
        yield url, reply
        if reply["Content-Type"].startswith("text/html"):
            for link in Reader(reply.content.decode()).links:
                link = urlsplit(url).path + link if link.startswith("?") else link
                pattern = urlsplit(link).path + "".join(re.findall(r"export=\w+", link))
                pattern = pattern if "/proposal/" in link else re.sub(r"/[A-Z0-9-]+/", "/", pattern)
                if link.startswith("/") and pattern not in seen:
                    seen.add(pattern)
                    waiting.append(link)


@pytest.mark.slow
def test_it_stays_text_in_every_page_chart_and_export(planted):
    shown = set()
    for user in (planted.senior, planted.alder):
        for url, reply in crawl(planted.browser(user), "/"):
            kind = reply["Content-Type"]
            if kind.startswith("text/html"):
                page = Reader(reply.content.decode())
                assert not page.live, url
                shown |= {"page"} if MARKUP in page.text else set()
                shown |= {"chart"} if page.charts else set()
            elif kind.startswith("text/csv"):
                cells = [cell for row in csv.reader(io.StringIO(reply.content.decode("utf-8-sig"))) for cell in row]
                assert not [cell for cell in cells if cell.startswith(("=", "Bcc:"))], url
                shown |= {"csv"} if f"'{LINES}" in cells else set()
            elif "spreadsheet" in kind:
                workbook = zipfile.ZipFile(io.BytesIO(reply.content))
                assert not [name for name in workbook.namelist() if b"<f>" in workbook.read(name)], url
                shown |= {"workbook"} if b"=planted()" in workbook.read("xl/sharedStrings.xml") else set()
            elif kind == "application/pdf":
                pages = pypdf.PdfReader(io.BytesIO(reply.content)).pages
                assert not [image for page in pages for image in page.images], url
                if "".join(MARKUP.split()) in "".join("".join(page.extract_text() for page in pages).split()):
                    shown.add("notice" if url.startswith("/notices/") else "statement")
            assert "\n" not in reply.get("Content-Disposition", "")
    assert shown == {"page", "chart", "csv", "workbook", "notice", "statement"}


def test_it_adds_no_header_or_recipient_to_an_email(planted):
    assert Notice.objects.exists() and not Email.objects.exclude(status="sent").exclude(to="").exists()
    assert MARKUP in " ".join(email.subject for email in mail.outbox)
    for email in mail.outbox:
        headers = email.message().as_bytes().partition(b"\n\n")[0]
        assert b"\nBcc:" not in headers and "planted@else.example" not in email.recipients()
        assert email.content_subtype == "plain"
