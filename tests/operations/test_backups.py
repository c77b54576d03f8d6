import io
import shutil
import sqlite3
import tarfile
from argparse import Namespace
from contextlib import closing
from pathlib import Path

import pytest
from django.apps import apps
from django.db.models import BigAutoField

from margin_admin import __version__
from margin_admin.commands import backup, restore
from margin_admin.errors import Refusal
from margin_admin.storage import backups, drafts
from tests.charges.packs.unzipped import Unzipped

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.tar.gz"))
OPEN_PAGES = """
from django.test import Client
from margin_admin.pages.links import url_of
(client := Client(HTTP_HOST="localhost")).force_login(
    User.objects.get(username="senior"), "allauth.account.auth_backends.AuthenticationBackend"
)
for model in (Run, Call, Relief, Proposal, Notice, Study):
    print(model.__name__, *{client.get(url_of(each)).status_code for each in model.objects.all()})
print(client.get(f"/admin/evidence/{Evidence.objects.get().pk}/").content.decode(), end="")
print(*Call.objects.order_by("id").values_list("status", flat=True), Study.objects.get().status)
"""
OPEN_THE_PAGES_OF_LATER_RECORDS = """
for model in (Movement, Suspect, StressTest):
    print(model.__name__, *{client.get(url_of(each)).status_code for each in model.objects.all()})
print("$4,000,000" in client.get("/admin/calls/collateral/?account=ALDER-D").text)
"""


def test_this_release_has_its_store():
    assert f"{__version__}.tar.gz" in [path.name for path in RELEASES]


@pytest.mark.outside
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_a_releases_store_migrates_opens_and_verifies_and_so_does_its_backup(store, release, tmp_path):
    assert "To go back, restore it with that release" in store("restore", release).stderr
    store("migrate")
    script = OPEN_PAGES
    expected = ["Run 200", "Call 200", "Relief 200", "Proposal 200", "Notice 200", "Study 200"]
    expected += ["A made-up quote.", "waived notified finished"]
    if release != RELEASES[0]:
        script += OPEN_THE_PAGES_OF_LATER_RECORDS
        expected += ["Movement 200", "Suspect 200", "StressTest 200", "True"]
    assert store("shell", "--verbosity", 0, "-c", script).stdout.splitlines() == expected
    store("pack", "--from", "2026-03-01", "--to", "2026-03-31", "--out", tmp_path / "pack.zip")
    pack = Unzipped((tmp_path / "pack.zip").read_bytes())
    pack.assert_whole()
    assert pack.rows("waivers.csv", "Approved by") == [("approver",)] and b"A made-up quote.\n" in pack.files.values()
    assert ("senior", "Senior approver") in pack.rows("roles.csv", "User", "Role")
    store("backup", "again.tar.gz")
    first, store.env["MARGIN_ADMIN_HOME"] = store.home, str(tmp_path / "second")
    store("restore", "again.tar.gz")
    assert "3 runs recompute" in store("verify").stdout
    assert (first / "secret-key").read_text() == (tmp_path / "second/secret-key").read_text()


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("MARGIN_ADMIN_HOME", str(tmp_path / "home"))
    return tmp_path / "home"


def test_neither_command_overwrites_anything(home, tmp_path):
    restore.main(Namespace(file=RELEASES[0]))
    with pytest.raises(Refusal, match="already holds a store"):
        restore.main(Namespace(file=RELEASES[0]))
    (taken := tmp_path / "taken").touch()
    with pytest.raises(Refusal, match="already exists"):
        backup.main(Namespace(file=taken))


def test_a_backup_that_is_cut_off_damaged_or_names_other_files_restores_nothing(home, tmp_path):
    (cut := tmp_path / "cut").write_bytes(RELEASES[0].read_bytes()[:-2000])
    (damaged := tmp_path / "damaged").write_bytes(RELEASES[0].read_bytes()[:-8] + bytes(8))
    with tarfile.open(stray := tmp_path / "stray", "w:gz") as archive:
        for name in ("margin.sqlite3", "../elsewhere"):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    for file in (cut, damaged, stray):
        with pytest.raises(Refusal, match="not a backup"):
            restore.main(Namespace(file=file))
    assert not list(home.iterdir())


@pytest.mark.outside
def test_backup_and_restore_name_a_damaged_and_a_missing_file_which_an_earlier_backup_mends(store, tmp_path):
    store("restore", RELEASES[-1])
    with closing(sqlite3.connect(store.home / "margin.sqlite3")) as database:
        changed, missing = (f"{d[:2]}/{d}" for (d,) in database.execute("SELECT manifest FROM runs_run LIMIT 2"))
    (store.home / "files" / changed).write_bytes(b"Something else.")
    (store.home / "files" / missing).unlink()
    said = store("backup", "damaged.tar.gz", expect=1).stderr
    assert f"{changed} of run" in said and f"{missing} of run" in said
    store.env["MARGIN_ADMIN_HOME"] = str(tmp_path / "second")
    said = store("restore", "damaged.tar.gz", expect=1).stderr
    assert f"{changed} has been changed" in said and f"{missing} is missing" in said
    assert store("mend", RELEASES[-1]).stdout.count("Mended") == 2
    # That migrated the store, which rebuilt some tables and made others.
    with closing(sqlite3.connect(tmp_path / "second/margin.sqlite3")) as database:
        counters = dict(database.execute("SELECT name, seq FROM sqlite_sequence"))
        (restored,) = database.execute(
            "SELECT max(sequence) FROM governance_auditevent WHERE action = 'store.restored'"
        )
    tables = [model._meta.db_table for model in apps.get_models() if isinstance(model._meta.pk, BigAutoField)]
    assert min(counters[table] for table in tables) >= restored[0]


def test_a_draft_that_a_killed_command_left_is_removed_and_one_in_use_is_not(tmp_path):
    with drafts.folder_in(tmp_path) as in_use:
        left = shutil.copytree(in_use, f"{in_use}-left")
        with drafts.folder_in(tmp_path):
            assert in_use.exists() and not Path(left).exists()
    assert not list(tmp_path.iterdir())


def test_the_journal_of_a_lost_database_is_not_applied_to_the_restored_one(home):
    home.mkdir()
    (home / "margin.sqlite3-wal").write_text("What was left.")
    restore.main(Namespace(file=RELEASES[0]))
    assert not (home / "margin.sqlite3-wal").exists() and (home / "before-restore-wal").exists()


def test_a_backup_of_a_damaged_database_restores_nothing(home, tmp_path):
    (unpacked := tmp_path / "unpacked").mkdir()
    backups.unpack(RELEASES[0], unpacked)
    with (unpacked / "margin.sqlite3").open("r+b") as database:
        database.seek(40 * 4096)
        database.write(bytes(20 * 4096))
    assert "The database is damaged" in backups.write(unpacked, tmp_path / "damaged").database_fault
    with pytest.raises(Refusal, match="database is damaged"):
        restore.main(Namespace(file=tmp_path / "damaged"))
    assert not list(home.iterdir())
