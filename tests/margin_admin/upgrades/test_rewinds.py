"""A store that other tools have put back in time is noticed, and does nothing until that is on record."""

import pytest
from django.db import connection
from django.test import RequestFactory

from margin_admin.commands import backup
from margin_admin.errors import Refusal
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.jobs import tasks
from margin_admin.jobs.models import Heartbeat
from margin_admin.storage import files
from margin_admin.upgrades import migrating, rewinds
from margin_admin.upgrades.gate import GatedHandler
from tests.margin_admin.governance.test_restores import lost, restore
from tests.margin_admin.upgrades.test_wholeness import deployment_errors


@pytest.fixture(autouse=True)
def _as_a_worker(desk, settings, monkeypatch):
    settings.TICK_SECONDS = 1e-9  # so that the mark is read each time
    monkeypatch.setattr(tasks, "_reach_the_database", lambda: None)
    monkeypatch.setattr("margin_admin.health._broker", lambda: None)


def write(desk, reason=""):
    with audit.locked():
        audit.record(COMMAND_LINE, "user.added", desk.viewer, reason)


def work(desk):
    write(desk, "Lost.")
    tasks.tick()


def page():
    return GatedHandler().get_response(RequestFactory().get("/schedules/")).status_code


def test_a_database_that_is_behind_its_files_does_nothing_until_the_restore_is_on_record(
    desk, verdict, client, tmp_path
):
    lost(lambda: work(desk))
    events = AuditEvent.objects.count()
    tasks.tick()
    backup._record(tmp_path / "margin.tar.gz")
    with pytest.raises(Refusal, match="gone back in time"):
        migrating.prepare()
    assert not Heartbeat.objects.exists() and AuditEvent.objects.count() == events
    assert page() == client.get("/readyz").status_code == 503
    assert all("run `margin-admin restored`" in said for said in (verdict()[1], deployment_errors()))
    restore(desk)
    tasks.tick()
    assert Heartbeat.objects.exists() and page() == client.get("/readyz").status_code == 200


def test_events_that_take_the_lost_numbers_do_not_hide_the_loss(desk):
    lost(lambda: work(desk))
    for _ in range(20):
        write(desk)
    rewinds.move_the_mark()
    assert "gone back in time" in rewinds.fault()


def test_a_second_restore_of_one_backup_is_noticed_too(desk):
    lost(lambda: work(desk))
    lost(lambda: restore(desk) and work(desk))
    assert "gone back in time" in rewinds.fault()


def test_a_copy_that_is_restored_for_a_drill_does_not_stop_the_store_whose_files_it_shares(desk):
    work(desk)
    lost(lambda: restore(desk) and work(desk))
    assert not rewinds.fault()


def test_a_damaged_mark_is_replaced_but_not_one_that_cannot_be_read(desk, tmp_path, monkeypatch):
    work(desk)
    (mark,) = (tmp_path / "files").glob("head-*")
    sound = mark.read_bytes()
    mark.write_bytes(bytes(70))
    rewinds.move_the_mark()
    assert mark.read_bytes() == sound

    def unreachable(name):
        raise files.StoreError("It timed out")

    write(desk)
    monkeypatch.setattr(files, "get_mark", unreachable)
    rewinds.move_the_mark()
    assert mark.read_bytes() == sound and page() == 200


@pytest.mark.postgresql
def test_a_database_that_has_anothers_identity_is_refused_though_its_files_agree(desk):
    connection.cursor().execute("COMMENT ON TABLE governance_auditevent IS '1/2/3'")
    assert "restored or moved" in rewinds.fault()
    restore(desk)
    assert not rewinds.fault()
