"""What `verify`, /readyz, `check --deploy`, the web process and the worker make of a store that is not whole."""

import pytest
from django.core import checks
from django.db import DatabaseError, connection, transaction
from django.test import RequestFactory

from margin_admin.governance.database import triggers
from margin_admin.governance.models import AuditEvent
from margin_admin.jobs import tasks
from margin_admin.jobs.models import Heartbeat
from margin_admin.upgrades import state
from margin_admin.upgrades.gate import GatedHandler
from parameters import versions

ON_SQLITE = {
    "dropped": ["DROP TRIGGER {name}"],
    "altered": ["DROP TRIGGER {name}", "CREATE TRIGGER {name} BEFORE UPDATE ON {table} BEGIN SELECT 1; END"],
}
_AGAIN = "CREATE OR REPLACE TRIGGER {name} %s ON {table} FOR EACH ROW %s EXECUTE FUNCTION {name}()"
ON_POSTGRESQL = {
    "dropped": ["DROP TRIGGER {name} ON {table}"],
    "altered": ["CREATE OR REPLACE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END'"],
    "disabled": ["ALTER TABLE {table} DISABLE TRIGGER {name}"],
    "for replicas": ["ALTER TABLE {table} ENABLE REPLICA TRIGGER {name}"],
    "on another event": [_AGAIN % ("BEFORE DELETE", "")],
    "on one column": [_AGAIN % ("BEFORE UPDATE OF reason", "")],
    "never": [_AGAIN % ("BEFORE UPDATE", "WHEN (false)")],
}


def execute(*statements):
    connection.check_constraints()
    for statement in statements:
        connection.cursor().execute(statement)


def deployment_errors():
    return " ".join(error.msg for error in checks.run_checks(include_deployment_checks=True) if error.is_serious())


@pytest.fixture
def complaints(desk, verdict, client, monkeypatch):
    """What `verify` and `check --deploy` say, once /readyz has agreed with them."""
    monkeypatch.setattr("margin_admin.health._broker", lambda: None)

    def ask():
        code, said = verdict()
        ready = client.get("/readyz")
        assert (ready.status_code, ready.json()["database"] == "ok") == ((503, False) if code else (200, True))
        return said, deployment_errors()

    return ask


@pytest.mark.parametrize(
    "how", [how if how in ON_SQLITE else pytest.param(how, marks=pytest.mark.postgresql) for how in ON_POSTGRESQL]
)
def test_a_trigger_that_no_longer_guards_fails_all_three(complaints, how):
    assert not any("Triggers" in said for said in complaints())
    table = AuditEvent._meta.db_table
    number = [rule[:2] for rule in triggers._rules("")].index((table, "UPDATE"))
    statements = (ON_SQLITE if connection.vendor == "sqlite" else ON_POSTGRESQL)[how]
    execute(*(statement.format(name=f"guard_{number}", table=table) for statement in statements))
    assert all(f"switched off, on {table}. Run `margin-admin migrate`" in said for said in complaints())
    triggers.install()
    assert not any("Triggers" in said for said in complaints())


def test_a_schedule_with_no_opening_values_fails_all_three(complaints):
    versions.standing().filter(pk=versions.standing().first().pk).update(withdrawn=True)
    assert all("The opening values of 1 schedule are missing" in said for said in complaints())


@pytest.mark.parametrize(("store_is", "words"), [("newer", "A newer release"), ("older", "has not been upgraded")])
def test_another_releases_store_is_neither_served_nor_worked_on(complaints, monkeypatch, store_is, words):
    handler, page = GatedHandler(), RequestFactory().get("/schedules/")
    assert handler.get_response(page).status_code == 200
    more = state.known() | {("calls", "9999_later")}
    monkeypatch.setattr(state, "applied" if store_is == "newer" else "known", lambda: more)
    assert all(words in said for said in complaints())
    for path, status in (("/schedules/", 503), ("/api/v1/calls/", 503), ("/healthz", 200)):
        assert handler.get_response(RequestFactory().get(path)).status_code == status
    done = []
    monkeypatch.setattr(tasks, "_reach_the_database", lambda: None)
    monkeypatch.setattr(tasks.leases, "on_hang", tasks.leases.on_hang)
    monkeypatch.setattr(tasks.worker, "handle_message", done.append)
    tasks.work(1)
    tasks.tick()
    assert not done and not Heartbeat.objects.exists()


def test_a_write_that_was_under_way_is_refused_once_a_newer_release_has_laid_its_triggers(desk, monkeypatch):
    events, more = AuditEvent.objects.count(), state.known() | {("calls", "9999_later")}
    execute()
    with monkeypatch.context() as newer:
        newer.setattr(state, "known", lambda: more)
        triggers.install()
    with pytest.raises(DatabaseError, match="a newer release of Margin Admin"), transaction.atomic():
        desk.open_book()
    assert AuditEvent.objects.count() == events


@pytest.mark.postgresql
@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("SET LOCAL synchronous_commit = off", "synchronous_commit is off, so a crash can lose"),
        ("SET LOCAL session_replication_role = replica", "so no trigger fires"),
        ("ALTER TABLE django_session SET UNLOGGED", "unlogged tables: django_session"),
    ],
)
def test_an_unsafe_postgresql_fails_the_deployment_check(db, statement, words):
    assert words not in deployment_errors() and "who could disable the triggers" in deployment_errors()
    execute(statement)
    assert words in deployment_errors()
