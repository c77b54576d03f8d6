"""The audit trail names the system user behind a command."""

import os
import pwd
import sqlite3
import threading
from contextlib import closing

import pytest

from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent
from margin_admin.governance.roles import COMMAND_LINE, SCHEDULER
from margin_admin.governance.users import administration, system_user
from margin_admin.jobs.models import Email
from tests.operations.test_backups import RELEASES

ACCOUNT = pwd.getpwuid(os.getuid()).pw_name


@pytest.fixture(autouse=True)
def _no_sudo(monkeypatch):
    monkeypatch.delenv("SUDO_USER", raising=False)


def actor(user):
    with system_user.named():
        return audit.event(COMMAND_LINE, "user.added", user).actor


def test_the_environment_adds_to_the_accounts_name_and_never_replaces_it(desk, monkeypatch):
    monkeypatch.setenv("USER", "somebody-else")
    monkeypatch.setenv("LOGNAME", "somebody-else")
    assert actor(desk.viewer) == f"(command line: {ACCOUNT})"
    monkeypatch.setenv("SUDO_USER", "operator\n")
    assert actor(desk.viewer) == f"(command line: {ACCOUNT}, by sudo from operator)"
    monkeypatch.setenv("SUDO_USER", "x" * 500)
    assert len(actor(desk.viewer)) <= AuditEvent._meta.get_field("actor").max_length


def test_an_account_with_no_name_is_given_by_its_number(desk, monkeypatch):
    monkeypatch.setattr(os, "getuid", lambda: 1_234_567)
    assert actor(desk.viewer) == "(command line: uid 1234567)"


def test_people_and_the_threads_of_a_server_keep_their_own_names(desk):
    actors = []
    with system_user.named():
        actors.append(audit.event(desk.analyst, "user.added", desk.viewer).actor)
        thread = threading.Thread(target=lambda: actors.append(audit.event(SCHEDULER, "a.b", desk.viewer).actor))
        thread.start()
        thread.join()
    assert actors == ["analyst", "(scheduler)"]


def test_a_member_is_not_told_the_system_user_and_staff_can_filter_for_it(desk, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "operator")
    with system_user.named():
        administration.issue_token(COMMAND_LINE, desk.alder, 1)
    administration.issue_token(desk.viewer, desk.viewer, 1)
    assert "(command line) has issued" in Email.objects.get(subject__contains="(alder)").body
    listed = desk.browser(desk.viewer).get("/admin/governance/auditevent/?area=commands&export=csv").content.decode()
    assert listed.count("token.issued") == 1 and "by sudo from operator" in listed


@pytest.mark.outside
def test_each_real_command_names_its_user_and_a_backup_holds_its_own_event(store, tmp_path):
    store.env["SUDO_USER"] = "operator"
    store("createsuperuser", "--noinput", "--username", "first", "--email", "first@house.example")
    store("export", "charges")
    store("backup", "copy.tar.gz")
    store.env["MARGIN_ADMIN_HOME"] = str(tmp_path / "second")
    store("restore", "copy.tar.gz")
    with closing(sqlite3.connect(tmp_path / "second/margin.sqlite3")) as database:
        events = database.execute(
            "SELECT actor, action, subject FROM governance_auditevent ORDER BY sequence"
        ).fetchall()
    assert all(actor.endswith(f": {ACCOUNT}, by sudo from operator)") for actor, _, _ in events)
    by_command = [event[1:] for event in events if event[0].startswith("(command line")]
    assert by_command == [
        ("user.added", "first"),
        ("file.downloaded", "charges.csv"),
        ("file.downloaded", "copy.tar.gz"),
        ("store.restored", "The store"),
    ]


@pytest.mark.outside
def test_an_old_store_that_takes_no_event_is_still_backed_up_and_is_not_migrated(store):
    store("restore", RELEASES[0])
    migrations = "SELECT count(*) FROM django_migrations"
    with closing(sqlite3.connect(store.home / "margin.sqlite3")) as database:
        before = database.execute(migrations).fetchone()
        assert "warning" not in store("backup", "first.tar.gz").stderr
        database.execute(
            "CREATE TRIGGER full BEFORE INSERT ON governance_auditevent BEGIN SELECT RAISE(ABORT, ''); END"
        )
        second = store("backup", "second.tar.gz")
        assert "made all the same" in second.stderr and "Wrote the database" in second.stdout
        assert database.execute(migrations).fetchone() == before
