import io
import tarfile
from argparse import Namespace
from pathlib import Path

import pytest

from margin_admin import __version__
from margin_admin.commands import backup, restore
from margin_admin.errors import Refusal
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
    store("restore", release)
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
