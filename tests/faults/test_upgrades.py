"""An upgrade is whole or has not happened, and can be gone back from. Each store is made by the releases' own code."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import cache

import psycopg
import pytest
import requests

from margin_admin.upgrades import state
from tests.books import CASES
from tests.faults import killed_migrate
from tests.operations.servers import postgresql_program
from tests.outside import ROOT, Store
from tests.releases.test_upgrade import code_of, commands, naming_no_edition

pytestmark = [pytest.mark.faults, pytest.mark.outside]

TOKENS = """
from margin_admin.governance import users
administrator = User.objects.get(username="admin")
for name in ("approver", "prices"):
    users.issue_token(administrator, User.objects.get(username=name), 90)
"""
KILLED_AFTER_THE_LAST_MIGRATION = """
import os, signal
from django.core.management.commands import migrate
migrate.emit_post_migrate_signal = lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL)
"""
MIGRATIONS = "SELECT app, name FROM django_migrations"
HOLDERS = "SELECT username FROM knox_authtoken JOIN governance_user ON governance_user.id = user_id"


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    return cache(lambda version: code_of(version, tmp_path_factory))


@pytest.fixture(params=["embedded", "postgresql"])
def first(request, store, release):
    """A store of 0.1.0's with its runs, in which an administrator has issued a token for an approver and for a feed."""
    if request.param == "postgresql":
        store.use_postgresql(request.getfixturevalue("postgresql").url)
    roles = {"admin": "administrator", "approver": "approver", "prices": "feed"}
    users = [["user", name, "--role", role, "--email", f"{name}@example.com"] for name, role in roles.items()]
    book = naming_no_edition(CASES / "repo-interest", store)
    commands(release("0.1.0"), store, ["import", book], ["run"], *users, ["shell", "-c", TOKENS])
    return store


@pytest.fixture
def old(first, release):
    """The same, upgraded to 0.2.0."""
    commands(release("0.2.0"), first, ["migrate"])
    return first


@pytest.fixture
def unfinished(first, release):
    """The same, but 0.2.0's `migrate` was killed after its last migration, so that every later step has work to do."""
    with pytest.raises(AssertionError):
        commands(release("0.2.0"), first, ["migrate"], first=KILLED_AFTER_THE_LAST_MIGRATION)
    assert ("runs", "0005_tests_of_form") in rows(first, MIGRATIONS)
    assert len(rows(first, "SELECT 1 FROM parameters_scheduleversion WHERE origin = 'opening'")) == 37
    return first


def run_by(code, store):
    """The same store, as another release's command sees it."""
    other = store.enter_context(Store(store.folder))
    other.env = store.env | {"PYTHONPATH": str(code)}
    return other


def rows(store, query):
    url = store.env.get("DATABASE_URL")
    with closing(psycopg.connect(url) if url else sqlite3.connect(store.home / "margin.sqlite3")) as database:
        return database.execute(query).fetchall()


def contents(store):
    """Every table, trigger and row. PostgreSQL never gives back an id, so its sequences are left out."""
    if url := store.env.get("DATABASE_URL"):
        dump = subprocess.run([postgresql_program("pg_dump"), url], capture_output=True, text=True, check=True).stdout
        return [line for line in dump.splitlines() if not line.startswith(("SELECT pg_catalog.setval", "\\"))]
    with closing(sqlite3.connect(store.home / "margin.sqlite3")) as database:
        return list(database.iterdump())


def assert_whole(store):
    assert "All is well" in store("verify").stdout
    assert rows(store, HOLDERS) == [("prices",)]
    assert len(rows(store, "SELECT 1 FROM governance_proposal WHERE title = 'Adopt edition 2027'")) == 1
    actions = [action for (action,) in rows(store, "SELECT action FROM governance_auditevent")]
    assert (actions.count("store.upgraded"), actions.count("token.revoked")) == (1, 1)


def test_migrate_is_killed_at_every_step(unfinished, note):
    old = unfinished
    before, due = contents(old), state.known() - set(rows(old, MIGRATIONS))
    command, steps = [sys.executable, killed_migrate.__file__], []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=old.env, cwd=ROOT, **pipes) as killer:
        old.callback(killer.kill)
        while (step := killer.stdout.readline().strip()) != killed_migrate.COMMITTED:
            assert step and contents(old) == before, step
            steps.append(step)
            print(file=killer.stdin, flush=True)
    assert {f"{app}.{name}" for app, name in due} < set(steps)
    later = {step.partition(":")[0] for step in steps}
    assert {"install", "seed", "revoke_tokens_issued_by_others", "_offer_newest_edition", "_record"} < later
    after = contents(old)
    assert_whole(old)
    assert contents(old) == after  # so nothing was left for the next start to finish
    assert len(list(old.home.glob("backups/*"))) == ("DATABASE_URL" not in old.env)
    note(f"{len(steps)} kills left the store as it was, {len(due)} of them in migrations; the last left it whole")


def test_an_upgrade_that_the_last_release_left_unfinished_is_finished(unfinished):
    unfinished(*(["migrate"] if "DATABASE_URL" in unfinished.env else ["export", "charges"]))
    assert_whole(unfinished)


@pytest.mark.parametrize("first", ["embedded"], indirect=True)
def test_two_commands_make_one_backup_and_one_upgrade_and_the_last_release_restores_it(old, release):
    before, earlier = contents(old), run_by(release("0.2.0"), old)
    both = [old.start("export", "charges", "--out", f"{number}.csv") for number in (1, 2)]
    assert [command.wait() for command in both] == [0, 0]
    (backup,) = re.findall(r"It is backed up in (\S+)\. ", "".join(command.log.read_text() for command in both))
    assert_whole(old)
    earlier.home = old.folder / "back"
    earlier.env["MARGIN_ADMIN_HOME"] = str(earlier.home)
    earlier("restore", backup)
    assert contents(earlier) == before and "All is well" in earlier("verify").stdout


@pytest.mark.parametrize("first", ["embedded"], indirect=True)
def test_the_embedded_store_is_not_upgraded_beneath_an_older_serve_or_without_its_backup(old, release):
    earlier = run_by(release("0.2.0"), old)
    url = earlier.serve()
    assert "Stop `margin-admin serve`" in old("export", "charges", expect=2).stderr
    assert requests.get(f"{url}/schedules/").ok
    earlier.close()
    (old.home / "backups").touch()
    assert "cannot first be backed up" in old("migrate", expect=2).stderr
    assert state.known() - set(rows(old, MIGRATIONS)) and len(rows(old, HOLDERS)) == 2


@pytest.mark.parametrize("first", ["postgresql"], indirect=True)
def test_postgresql_is_upgraded_only_by_migrate_and_by_one_of_two(old):
    before = contents(old)
    for command in (["export", "charges"], ["verify"], ["serve"], ["shell", "-c", "pass"]):
        assert "Run `margin-admin migrate`" in old(*command, expect=2).stderr
    assert "has not been upgraded" in old("check", "--deploy", expect=1).stderr
    assert contents(old) == before
    assert [command.wait() for command in [old.start("migrate"), old.start("migrate")]] == [0, 0]
    assert_whole(old)


def test_the_last_release_can_store_nothing_once_the_store_is_upgraded(old, release):
    old("migrate")
    for command in (["user", "late", "--role", "analyst"], ["migrate"], ["token", "approver"]):
        earlier = run_by(release("0.2.0"), old).start(*command)
        if command != ["migrate"]:
            assert earlier.wait() and re.search("newer.release", earlier.log.read_text())
        earlier.wait()
    assert "Triggers that protect the records" in old("verify", expect=1).stderr  # its `migrate` laid its own
    assert "now mended" in old("migrate").stderr
    assert_whole(old)
