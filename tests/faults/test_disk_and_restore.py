"""A disk that is really full, a restore of each kind of store, and `backup` and `restore` killed half way."""

import os
import signal
import subprocess
import time

import pytest
import requests

from tests import services
from tests.operations.house import CLOSE, House, falling_market, minutes
from tests.operations.servers import postgresql_program
from tests.outside import until

pytestmark = pytest.mark.faults
FIRST, SECOND, THIRD = minutes(3)


@pytest.fixture
def house(tmp_path):
    with House(tmp_path) as made:
        yield made


def price(as_of, value):
    return {"file": ("prices.csv", f"as_of,security,price\n{as_of},NOTE0000,{value}\n{as_of},NOTE0001,{value}")}


def on_a_small_disk(house):
    """Gives the house a home of 40 MB that only its own commands see. Returns how to run a command there."""
    house.home.mkdir()
    script = f"mount -t tmpfs -o size=40m small {house.home} && echo mounted && exec sleep 3600"
    holder = house.start("-c", script, command=["unshare", "--user", "--map-root-user", "--mount", "sh"])
    until(lambda: holder.log.read_text() or holder.poll() is not None)
    if "mounted" not in holder.log.read_text():
        services.absent(f"A small file system needs user namespaces: {holder.log.read_text()}")
    enter = ["nsenter", f"--target={holder.pid}", "--user", "--mount", "--preserve-credentials"]
    house.command = [*enter, *house.command]
    return lambda line: subprocess.run([*enter, "sh", "-c", line], capture_output=True, text=True).stderr


def test_the_disk_is_full(house, tmp_path, note):
    shell = on_a_small_disk(house)
    house("import", falling_market(tmp_path / "book", [FIRST]))
    house("run")
    house.add_staff()
    house.cast["feed"] = house.api("feed").headers["Authorization"].split()[1], ""
    house.serve()
    pages = [
        "/admin/",
        "/admin/calls/call/",
        "/admin/calls/call/1/change/",
        "/admin/runs/run/1/change/",
        "/api/v1/calls/",
        "/readyz",
    ]
    assert {page: house.ask("GET", page).status_code for page in pages} == dict.fromkeys(pages, 200)
    before = house.ask("GET", "/api/v1/deliveries/").json()

    assert "No space left" in shell(f"head -c 50m /dev/zero > {house.home}/filler")
    for _ in range(5000):  # SQLite may still have room within its journal
        if house.ask("GET", "/admin/calls/call/?export=csv").status_code == 503:
            break
    house.at("2026-03-03 11:25")  # so that the session is due to be saved
    assert {page: house.ask("GET", page).status_code for page in pages} == dict.fromkeys(pages, 200)
    assert house.ask("GET", "/admin/calls/call/?export=csv").status_code == 503
    assert house.ask("POST", "/api/v1/deliveries/", "feed", files=price(SECOND, 99.6)).status_code == 503
    assert house.ask("GET", "/api/v1/deliveries/").json() == before
    assert "error" in house("backup", house.home / "here.tar.gz", expect=2).stderr
    assert "Wrote the database" in house("backup", tmp_path / "elsewhere.tar.gz").stdout

    assert not shell(f"rm {house.home}/filler; find {house.home} -name '*partial*' >&2")
    assert house.ask("POST", "/api/v1/deliveries/", "feed", files=price(SECOND, 99.6)).status_code == 201
    house.check(SECOND)
    until(lambda: len(house.ask("GET", "/api/v1/runs/?status=succeeded").json()["results"]) == 3)
    assert "3 runs recompute" in house("verify").stdout
    note(f"{len(pages)} pages opened, a delivery gave 503, and the same server went on once there was room")


def with_our_commands(house, folder):
    house("backup", folder / "margin.tar.gz")

    def restore():
        house.home = house.home.with_name(f"{house.home.name}-again")
        house.env["MARGIN_ADMIN_HOME"] = str(house.home)
        house("restore", folder / "margin.tar.gz")

    return restore


def with_postgresqls_tools(house, folder, server):
    dump = folder / "margin.dump"
    subprocess.run([postgresql_program("pg_dump"), "-Fc", "--file", dump, house.env["DATABASE_URL"]], check=True)

    def restore():
        house.use_postgresql(server)
        command = [postgresql_program("pg_restore"), "--no-owner", "--dbname", house.env["DATABASE_URL"], dump]
        subprocess.run(command, check=True)
        assert "restored or moved" in house("migrate", expect=2).stderr
        house("restored", "--from", dump)
        house("migrate")

    return restore


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_one_backup_is_restored_twice(house, database, tmp_path, request, note):
    if database == "postgresql":
        house.use_postgresql(server := request.getfixturevalue("postgresql").url)
        house("migrate")
    house("import", falling_market(tmp_path / "book", [FIRST]))
    house("run", "--as-of", CLOSE)
    house.add_staff()
    restore = (
        with_postgresqls_tools(house, tmp_path, server) if database != "sqlite" else with_our_commands(house, tmp_path)
    )
    keys = {"calls_call": "id", "runs_run": "id", "jobs_job": "id", "governance_auditevent": "sequence"}

    def ids():
        return {
            (table, key) for table, column in keys.items() for (key,) in house.rows(f"SELECT {column} FROM {table}")
        }

    kept, seen = ids(), set()
    for again in (restore, restore, None):
        house("run")
        new = ids() - kept
        assert {table for table, _ in new} == set(keys) and seen.isdisjoint(new)
        seen |= new
        if again:
            cursor = max(key for table, key in new if table == "governance_auditevent")
            again()
    house.serve()
    told = house.ask("GET", f"/api/v1/events/?cursor={cursor}")
    assert told.status_code == 409 and "was restored" in told.json()["detail"]
    until(lambda: house.count("governance_alert WHERE message LIKE 'The store was restored%'"))
    assert requests.get(f"{house.url}/readyz").ok and "2 runs recompute" in house("verify").stdout
    note(f"none of {len(seen)} ids came twice, and the reader was told")


def killed(house, how, folder, *command):
    """Ends a command once it has a copy of the database in the folder."""
    process = house.start(*command)
    while not list(folder.glob(".margin-admin-partial-*/margin.sqlite3")):
        assert process.poll() is None, process.log.read_text()
        time.sleep(0.001)
    process.send_signal(how)
    assert process.wait()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_backup_and_restore_are_killed(house, how, tmp_path):
    house("migrate")
    (slow := house.home / "files/00" / ("0" * 64)).parent.mkdir(parents=True)
    slow.write_bytes(os.urandom(40 * 2**20))
    (folder := tmp_path / "backups").mkdir()
    killed(house, how, folder, "backup", folder / "margin.tar.gz")
    assert not (folder / "margin.tar.gz").exists() and (how == signal.SIGKILL or not list(folder.iterdir()))
    house("backup", folder / "margin.tar.gz", expect=1)  # the slow file is not what its name says
    assert [path.name for path in folder.iterdir()] == ["margin.tar.gz"]

    house.env["MARGIN_ADMIN_HOME"] = str(home := tmp_path / "restored")
    killed(house, how, home, "restore", folder / "margin.tar.gz")
    assert not (home / "margin.sqlite3").exists() and (how == signal.SIGKILL or not list(home.iterdir()))
    house("restore", folder / "margin.tar.gz")
    assert sorted(path.name for path in home.iterdir()) == ["files", "margin.sqlite3", "secret-key"]
