"""A damaged or missing stored file is named, and can be mended."""

import shutil
from argparse import Namespace

import pytest

from charges.commands import mend
from charges.desk import mending
from charges.desk.deliveries import withdrawal
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.store import book
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert
from margin_admin.storage import backups, damage, files
from tests.desk import REFERENCE, cycle, text_of

DEPOSITS = [{"as_of": "2026-03-02", "account": a, "amount": 10_000_000} for a in ("ALDER-D", "ALDER-S", "BIRCH-S")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("margin_admin.health._broker", lambda: None)
    return tmp_path / "files"


@pytest.fixture(params=["changed", "missing"])
def harm(request, folder):
    def do(digest):
        path = folder / files.path_of(digest)
        if request.param == "missing":
            path.unlink()
        else:
            path.write_bytes(path.read_bytes()[::-1])
        book.forget()
        read_manifest.cache_clear()
        return files.path_of(digest)

    return do


def test_it_is_named_everywhere_until_the_original_comes_again(called, harm, client, verdict):
    name = harm(StoredPart.objects.get(feed="deposits").digest)
    ready = client.get("/readyz")
    assert (ready.status_code, ready.json()["files"], ready.json()["damaged"]) == (503, "damaged", [name])
    assert name in damage.check_files()[0].msg and name in verdict()[1]
    reply = called.api(called.analyst).get("/api/v1/ledgers/ALDER-D/")
    page = called.browser(called.analyst).get("/admin/calls/ledger/?account=ALDER-D")
    assert reply.status_code == page.status_code == 503 and name in reply.json()["detail"] and name in text_of(page)
    assert f"{name} " in Alert.objects.get(key__startswith="damaged").message

    again = called.deliver(deposits=DEPOSITS)
    assert again.status == "unchanged" and name in again.notes[-1]
    assert called.api(called.analyst).get("/api/v1/ledgers/ALDER-D/").status_code == 200
    called.tick()
    assert not damage.alerted() and not damage.check_files()
    assert client.get("/readyz").status_code == 200 and verdict()[0] == 0


def test_a_whole_delivery_is_mended_by_its_files_though_the_process_remembers_them(desk, folder, verdict):
    sent = REFERENCE | cycle("2026-03-02") | {"deposits": DEPOSITS}
    desk.deliver(**sent)
    shutil.rmtree(folder)
    assert desk.deliver(**sent).status == "unchanged"
    assert verdict()[0] == 0


def test_an_old_file_does_not_take_the_site_out_of_service(called, harm, client):
    name = harm(Delivery.objects.last().files[0]["digest"])
    assert client.get("/readyz").status_code == 200 and name in damage.check_files()[0].msg


def test_the_wrong_file_store_is_not_ready(called, folder, client):
    shutil.rmtree(folder)
    assert client.get("/readyz").status_code == 503
    assert [error.msg for error in damage.check_files()] == ["The file store has none of this database's files."]


def test_mend_makes_parts_and_results_again_from_what_the_store_still_has(called, folder, verdict, capsys):
    """A part holds only what was new, so it depends on the deliveries and withdrawals before it."""
    history = "as_of,security,price\n2026-02-26,NOTE,99\n2026-02-27,NOTE,{}"
    wrong = called.deliver(prices=history.format(99.5))
    approvals.approve(called.approver, withdrawal.request(called.analyst, wrong, "The wrong file."))
    called.deliver(prices=history.format(99.6))
    called.deliver(prices=history.format(99.7), members=REFERENCE["members"].replace("Fund", "Trust"))
    called.deliver(prices=[{"as_of": f"2026-02-25 10:{n:02}", "security": "NOTE", "price": 99} for n in range(55)])
    called.work()
    kept = {file["digest"] for delivery in Delivery.objects.all() for file in delivery.files}
    for run in Run.objects.exclude(manifest=""):
        kept |= {run.manifest, run.tables.get("losses"), *read_manifest(run.manifest).state.values()}
    made = set(StoredPart.objects.values_list("digest", flat=True))
    made |= {digest for delivery in Delivery.objects.all() for digest in delivery.reference.values()}
    made |= {digest for run in Run.objects.all() for digest in run.tables.values()}
    for digest in made - kept:
        (folder / files.path_of(digest)).unlink()
    book.forget()
    assert mend.main(Namespace(paths=[])) == 0
    assert capsys.readouterr().out.count("Mended") == len(made - kept) > 15 and verdict()[0] == 0


def test_mend_names_what_only_a_copy_can_mend_and_takes_no_other_bytes(called, folder, harm, tmp_path, capsys):
    copy = shutil.copytree(folder, tmp_path / "copy/files").parent
    digest = Run.objects.first().manifest
    name = harm(digest)
    (other := tmp_path / digest).write_bytes(b"Something else.")
    assert mend.main(Namespace(paths=[other])) == 1 and name in capsys.readouterr().err
    assert mend.main(Namespace(paths=[copy])) == 0 and not files.damage_in(mending.every_file())


def test_a_backup_that_is_cut_off_does_not_keep_mend_from_the_next(called, folder, harm, tmp_path, capsys):
    whole, cut = tmp_path / "whole.tar.gz", tmp_path / "cut.tar.gz"
    backups.write(tmp_path, whole)
    cut.write_bytes(whole.read_bytes()[:-5000])
    harm(Run.objects.first().manifest)
    assert mend.main(Namespace(paths=[cut, whole])) == 0 and "cut off" in capsys.readouterr().err
