"""Downloads in the audit trail. test_routes.py finds every route that gives a file."""

import hashlib
import threading
from argparse import Namespace

import pytest
from django.db import OperationalError, connection
from django.test import Client

from charges.commands import export
from margin_admin.governance import audit, downloads
from margin_admin.governance.database import lock
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.signin import failures
from tests.desk import text_of

DOWNLOADS = AuditEvent.objects.filter(action=downloads.DOWNLOADED)
TRAIL = "/admin/governance/auditevent/"


def test_a_download_says_who_took_which_file_from_where_and_a_copy_leads_back_to_it(called, verdict):
    content = called.browser(called.alder).get("/portal/calls/?export=csv").content
    digest = hashlib.sha256(content).hexdigest()
    event = DOWNLOADS.get()
    assert (event.actor, event.subject, event.reason) == ("alder", "calls.csv", "/portal/calls/?export=csv")
    assert event.changes[1] == {"bytes": len(content), "ip": "127.0.0.1", "sha256": digest}
    staff = called.browser(called.viewer)
    for query in ("area=file.", f"q={digest}"):
        assert "calls.csv" in text_of(staff.get(f"{TRAIL}?{query}"))
    assert "calls.csv" not in text_of(staff.get(f"{TRAIL}?area=sign_in."))
    assert digest in text_of(staff.get(f"{TRAIL}{event.pk}/change/"))
    assert verdict()[0] == 0


def test_what_gives_no_members_data_is_not_recorded(desk):
    assert desk.browser(desk.viewer).head("/admin/members/member/?export=csv").status_code == 200
    assert desk.browser(desk.alder).get("/admin/members/member/?export=csv").status_code != 200
    for client in (Client(), desk.browser(desk.viewer)):
        assert "attachment" in client.get("/notices/?format=csv")["Content-Disposition"]
    assert not DOWNLOADS.exists()


def test_no_file_leaves_if_its_event_cannot_be_written(called, monkeypatch, tmp_path):
    def full(events):
        raise OperationalError("database or disk is full")

    browser = called.browser(called.viewer)
    monkeypatch.setattr(audit, "append", full)
    response = browser.get("/admin/calls/call/?export=csv")
    assert response.status_code == 503 and "The file was not sent" in text_of(response)
    assert "Content-Disposition" not in response and b"ALDER" not in response.content
    with pytest.raises(downloads.NotRecorded):
        export.main(Namespace(what="charges", out=tmp_path / "charges.csv"))
    assert not (tmp_path / "charges.csv").exists()


def test_a_name_that_is_no_utf8_is_recorded(desk):
    downloads.record(COMMAND_LINE, "caf\udce9.csv", b"", "margin-admin export charges --out caf\udce9.csv")
    assert DOWNLOADS.get().subject == "caf?.csv"


@pytest.mark.django_db(transaction=True)
def test_a_download_and_a_bad_token_give_up_on_a_held_lock_and_the_next_write_still_waits(desk, monkeypatch):
    monkeypatch.setattr(downloads, "WAIT_SECONDS", 0)
    monkeypatch.setattr(failures, "WAIT_SECONDS", 0)
    browser = desk.browser(desk.viewer)
    browser.get("/admin/members/member/")
    taken, done = threading.Event(), threading.Event()

    def hold():
        with lock.held():
            taken.set()
            done.wait(30)
        connection.close()

    (holder := threading.Thread(target=hold)).start()
    taken.wait()
    refused = browser.get("/admin/members/member/?export=csv")
    stranger = Client().get("/api/v1/calls/", headers={"Authorization": "Token wrong"})
    threading.Timer(0.2, done.set).start()
    with lock.held():
        holder.join()
    assert (refused.status_code, stranger.status_code) == (503, 401) and not DOWNLOADS.exists()
    assert browser.get("/admin/members/member/?export=csv").status_code == 200 and DOWNLOADS.count() == 1
