"""The real commands, on an embedded store that is older, newer or damaged."""

import json
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing

import pytest

from tests.operations.test_backups import RELEASES

pytestmark = pytest.mark.outside

# Several commands in one process, since starting one takes longer than most of them do.
DRIVER = """
import contextlib, io, json, sys
from django.db import connections
from margin_admin import cli
results = []
for arguments in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(io.StringIO()) as errors:
        try:
            code = cli.main(arguments)
        except SystemExit as ending:
            code = ending.code
    connections.close_all()
    results.append([code, errors.getvalue()])
print(json.dumps(results))
"""


def run(store, *lines):
    """Each command's exit code and errors."""
    command = [sys.executable, "-c", DRIVER, json.dumps([line.split() for line in lines])]
    done = subprocess.run(command, env=store.env, cwd=store.folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def execute(store, statement):
    with closing(sqlite3.connect(store.home / "margin.sqlite3", isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def damage_a_table(store):
    ((page,),) = execute(store, "SELECT rootpage FROM sqlite_master WHERE name = 'django_session'")
    with (store.home / "margin.sqlite3").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(bytes(4096))


def test_a_store_is_backed_up_and_upgraded_then_mended_on_record_then_refused_as_newer_or_damaged(store):
    with tarfile.open(RELEASES[-1]) as archive:
        archive.extractall(store.home, filter="data")
    plan, upgrade, again = run(store, "migrate --plan", "export charges", "export charges")
    (backup,) = (store.home / "backups").iterdir()
    assert plan == again == [0, ""] and upgrade[0] == 0 and f"It is backed up in {backup}." in upgrade[1]
    ((details,),) = execute(store, "SELECT after FROM governance_auditevent WHERE action = 'store.upgraded'")
    assert json.loads(details)["backup"] == backup.name

    execute(store, "DROP TRIGGER guard_0")
    failed, unsafe, mended, passed = run(store, "verify", "check --deploy", "export charges", "verify")
    assert [failed[0], unsafe[0], mended[0], passed] == [1, 1, 0, [0, ""]]
    assert all("Triggers that protect the records are missing" in said for _, said in (failed, unsafe, mended))
    assert execute(store, "SELECT count(*) FROM governance_auditevent WHERE action = 'store.mended'") == [(1,)]

    execute(store, "INSERT INTO django_migrations (app, name, applied) VALUES ('later', '0001_initial', '2030-01-01')")
    before = (store.home / "margin.sqlite3").read_bytes()
    ours = ["export charges", "verify", "run", "serve", "user late --role analyst", "token senior", "backup copy.tgz"]
    djangos = ["migrate", "migrate calls --prune", "shell -c pass", "changepassword senior", "clearsessions"]
    for code, said in run(store, *ours, *djangos):
        assert code == 2 and "A newer release has upgraded this store" in said and "later.0001_initial" in said
    assert (store.home / "margin.sqlite3").read_bytes() == before

    execute(store, "DELETE FROM django_migrations WHERE app = 'later'")
    damage_a_table(store)
    for code, said in run(store, "verify", "check --deploy"):
        assert code == 1 and "The database's file is damaged" in said


def test_a_store_that_is_absent_or_emptied_passes_nothing_and_is_not_made(store):
    absent = run(store, "verify", "mend")
    assert not (store.home / "margin.sqlite3").exists()  # which `restore` would refuse to replace
    (store.home / "margin.sqlite3").touch()
    *emptied, backup = run(store, "verify", "mend", "backup copy.tgz")
    assert all(code == 2 and "holds no store" in said for code, said in absent + emptied)
    assert backup[0] == 1 and "The database is empty" in backup[1]


def test_a_damaged_database_is_not_upgraded(store):
    with tarfile.open(RELEASES[-1]) as archive:
        archive.extractall(store.home, filter="data")
    migrations = execute(store, "SELECT * FROM django_migrations")
    damage_a_table(store)
    ((code, said),) = run(store, "migrate")
    assert code == 2 and "The database is damaged" in said and "not upgraded" in said
    assert execute(store, "SELECT * FROM django_migrations") == migrations
    assert not list((store.home / "backups").iterdir())
