"""A database that takes no write, as on a full disk. tests/faults fills a real one."""

import errno
from contextlib import contextmanager
from pathlib import Path

from django.db import OperationalError, connection, transaction

from tests.desk import PASSWORD, text_of


@contextmanager
def full():
    def refuse_writes(execute, sql, *more):
        if sql.startswith(("INSERT", "UPDATE", "DELETE")):
            raise OperationalError("database or disk is full")
        return execute(sql, *more)

    with transaction.atomic(), connection.execute_wrapper(refuse_writes):
        yield


def test_pages_open_and_what_must_be_written_gives_503(called, client):
    staff, member = called.browser(called.analyst), called.browser(called.alder)
    called.at("2026-03-03 09:20")
    with full():
        assert staff.get("/admin/").status_code == member.get("/portal/").status_code == 200
        refused = client.post("/accounts/login/", {"login": "viewer", "password": PASSWORD})
    assert refused.status_code == 503 and "disk is full" in text_of(refused)


def test_an_idle_session_opens_nothing_though_it_cannot_be_ended(called):
    staff = called.browser(called.analyst)
    staff.raise_request_exception = False
    staff.get("/admin/")
    called.at("2026-03-03 10:00")
    with full():
        assert staff.get("/admin/").status_code == 503
    assert staff.get("/admin/").status_code == 302


def test_no_room_for_a_temporary_file_gives_503(desk, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("django.core.files.uploadhandler.MemoryFileUploadHandler.receive_data_chunk", no_room)
    with Path(__file__).open("rb") as file:
        assert desk.api(desk.feed).post("/api/v1/deliveries/", {"file": file}, format="multipart").status_code == 503
