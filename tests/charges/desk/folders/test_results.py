"""The results folder: whole, current, and each member's own."""

import csv
import errno
import hashlib
import io
import json
import os
import shutil

import pytest

from charges.desk.folders import result_files, results
from charges.desk.folders.watching import RESULTS
from charges.runs.models import current
from margin_admin.governance.models import Alert, AuditEvent
from margin_admin.jobs import leases, worker
from tests.charges.desk.house import DEALER, MON, NOON, TUE, VAR, WED, House, M, book, var
from tests.desk import cycle

pytestmark = pytest.mark.slow
CLOSE = f"cycles/{MON}/GSD-close"


@pytest.fixture
def root(settings, tmp_path):
    settings.RESULTS = tmp_path / "results"
    return settings.RESULTS


@pytest.fixture
def house(desk, root):
    opened = House(desk)
    opened.open()
    write(desk)
    return opened


def write(desk):
    RESULTS.queue_a_look()
    desk.work()


def one_step(monkeypatch):
    monkeypatch.setattr(results, "_LONGEST_TURN", -1)
    RESULTS.queue_a_look()
    worker.work(leases.unfinished().get(kind=RESULTS.kind).pk)


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def summary(folder):
    return json.loads((folder / "cycle.json").read_text())


def requirement(folder, account="ALDER-D"):
    rows = csv.DictReader(io.StringIO((folder / "requirements.csv").read_text()))
    row = next(row for row in rows if row["account"] == account)
    return float(row["requirement"]) / M, float(row["required"]) / M, row["provisional"]


def failures():
    return " ".join(Alert.objects.filter(key__startswith="results", cleared_at=None).values_list("message", flat=True))


def test_a_cycle_gives_its_files_and_the_portals_statements(house, root):
    of_the_cycle = [f"{CLOSE}/{name}" for name in ("charges.csv", "collateral.csv", "cycle.json", "requirements.csv")]
    statements = [f"members/{code}/statement-{MON}.{kind}" for code in ("ALDER", "BIRCH") for kind in ("csv", "pdf")]
    assert names(root) == [".progress.json", *of_the_cycle, *statements]
    assert (root / CLOSE / "charges.csv").read_text() == house.desk.exported()
    assert requirement(root / CLOSE) == (30, 30, "false")
    digest = hashlib.sha256((root / CLOSE / "charges.csv").read_bytes()).hexdigest()
    assert summary(root / CLOSE)["sha256"]["charges.csv"] == digest
    assert AuditEvent.objects.filter(action="file.downloaded", subject_id=digest).exists()
    own = (root / statements[2]).read_bytes()
    assert own == house.desk.browser(house.desk.birch).get(f"/portal/statement/?date={MON}&export=csv").content
    assert b"BIRCH-S" in own and b"ALDER" not in own

    events = AuditEvent.objects.count()
    write(house.desk)
    assert AuditEvent.objects.count() == events


def test_a_rerun_replaces_the_figures_but_its_rehearsal_does_not(house, root):
    assert house.post(house.analyst, var=var(MON, VAR | {DEALER: 33 * M})).status_code == 202
    write(house.desk)
    assert requirement(root / CLOSE)[0] == 30
    house.approve()
    write(house.desk)
    assert requirement(root / CLOSE)[0] == 33 and summary(root / CLOSE)["run"] == current().get().pk
    assert "33000000" in (root / f"members/ALDER/statement-{MON}.csv").read_text()


def test_a_cycle_that_awaits_its_rerun_says_so(house, root, monkeypatch):
    house.post(house.feed, var=var(MON, VAR | {DEALER: 33 * M}))
    one_step(monkeypatch)
    assert summary(root / CLOSE)["status"] == "awaits_rerun"


def test_a_provisional_requirement_is_marked_and_a_withdrawn_cycle_leaves_no_figure(house, root):
    noon = root / f"cycles/{TUE}/GSD-1200"
    delivery = house.send(f"{TUE} 14:05", **book(NOON, DEALER))
    house.tick(f"{TUE} 16:05")
    write(house.desk)
    computed, required, is_provisional = requirement(noon)
    assert (required, is_provisional) == (30, "true") and computed < 30
    assert summary(noon)["provisional"] == ["ALDER-D"]
    total = sum(float(row["required"]) for row in csv.DictReader((noon / "requirements.csv").open()))
    assert f"${total:,.0f}" in house.desk.browser(house.desk.analyst).get("/admin/").text
    assert "Provisional" in (root / f"members/ALDER/statement-{TUE}.csv").read_text()
    house.withdraw(delivery)
    write(house.desk)
    assert names(noon) == ["cycle.json"] and summary(noon)["status"] == "withdrawn"
    assert not list(root.glob(f"members/*/*{TUE}*"))


def test_a_call_reaches_the_statement_only_once_it_is_sent(called, root):
    write(called)
    statement = root / f"members/ALDER/statement-{MON}.csv"
    assert "Called since this day" not in statement.read_text()
    called.wait(11)
    write(called)
    assert called.call.notified_at and "1 open call" in statement.read_text()


def test_the_latest_day_goes_ahead_of_history(desk, root, monkeypatch):
    desk.open_book()
    desk.deliver(**cycle("2026-02-26"))
    desk.deliver(**cycle("2026-02-27"))
    desk.run()
    one_step(monkeypatch)
    assert [path.name for path in (root / "cycles").iterdir()] == [MON]
    desk.work()
    assert len(list(root.glob("members/ALDER/*.pdf"))) == 3


def test_a_full_folder_keeps_no_outdated_figure_and_catches_up(house, root, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    house.correct(var=var(MON, VAR | {DEALER: 33 * M}))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        write(house.desk)
    assert names(root) == [".progress.json"] and "No space left" in failures()
    write(house.desk)
    assert requirement(root / CLOSE)[0] == 33 and len(names(root)) == 9 and not failures()


def test_a_mount_that_goes_and_comes_back_catches_up(house, root, tmp_path):
    root.rename(tmp_path / "away")
    house.correct(var=var(MON, VAR | {DEALER: 33 * M}))
    write(house.desk)
    assert "There is no folder" in failures()
    root.mkdir()
    write(house.desk)
    assert "If a mount has gone" in failures()
    shutil.rmtree(root)
    (tmp_path / "away").rename(root)
    write(house.desk)
    assert requirement(root / CLOSE)[0] == 33


def test_an_account_that_moves_leaves_its_former_members_statements(house, root):
    house.send(accounts="account,member,division,type\nALDER-D,BIRCH,GSD,dealer")
    write(house.desk)
    assert "ALDER-D" not in (root / f"members/ALDER/statement-{MON}.csv").read_text()
    assert "ALDER-D" in (root / f"members/BIRCH/statement-{MON}.csv").read_text()


def test_a_statement_follows_a_new_name_and_a_balance_that_moves_no_call(house, root):
    statement = root / f"members/ALDER/statement-{MON}.csv"
    house.send(members="member,name,kind\nALDER,Sample Dealer Aspen,direct")
    write(house.desk)
    assert "Sample Dealer Aspen" in statement.read_text()
    delivery = house.send(deposits=f"as_of,account,amount\n{MON},ALDER-S,213456789")
    write(house.desk)
    assert "213456789" in statement.read_text()
    house.withdraw(delivery)
    write(house.desk)
    assert "213456789" not in statement.read_text()


def test_a_call_that_is_paid_days_late_is_owed_in_no_statement(called, root):
    called.wait(11)
    call, statement = called.call, root / f"members/ALDER/statement-{WED}.csv"
    for day in (TUE, WED, "2026-03-05"):
        called.at(f"{day} 17:05")
        called.deliver(**cycle(day))
        called.run()
    write(called)
    assert "Still owed,2000000.00" in statement.read_text()
    called.deliver(bank=f"booked_at,bank_reference,amount,remittance\n{day} 17:00,FW1,2000000,{call.reference}")
    write(called)
    assert "Still owed,0.00" in statement.read_text()


def test_a_link_in_a_members_place_is_not_followed_and_stops_no_other(desk, root):
    (root / "members/BIRCH").mkdir(parents=True)
    (root / "members/ALDER").symlink_to("BIRCH")
    desk.open_book()
    write(desk)
    assert "ALDER" not in (root / f"members/BIRCH/statement-{MON}.csv").read_text()
    assert "ALDER is a symbolic link" in failures()


def test_every_code_has_a_safe_folder_of_its_own():
    codes = [
        "A.B-1",
        "..",
        ".",
        "../B",
        "A/B",
        "A%2FB",
        "A\\B",
        "a.b-1",
        "NUL",
        "COM1.X",
        "A:",
        "A ",
        "語" * 63,
        "語" * 64,
    ]
    folders = [result_files.member_folder(code) for code in codes]
    assert [folder.name for folder in folders[:5]] == ["A.B-1", "%2E%2E", "%2E", "%2E.%2FB", "A%2FB"]
    assert folders[8].name == "%4EUL"
    assert len({folder.name.lower() for folder in folders}) == len(codes)
    assert all(len(folder.parts) == 2 and len(folder.name) <= 120 for folder in folders)


def test_what_a_restored_store_does_not_have_is_withdrawn(house, root):
    lost = root / f"cycles/{TUE}/GSD-close"
    shutil.copytree(root / CLOSE, lost)
    (root / f"members/ALDER/statement-{TUE}.pdf").touch()
    (root / ".progress.json").write_text(json.dumps({"sequence": 10**6, "hash": "of an event that is lost"}))
    write(house.desk)
    assert names(lost) == ["cycle.json"] and summary(lost)["status"] == "withdrawn"
    assert not list(root.glob(f"members/*/*{TUE}*")) and summary(root / CLOSE)["status"] == "current"


def test_a_shortfall_counts_the_floor(house, root):
    house.send(f"{TUE} 11:00", deposits=[{"as_of": f"{TUE} 10:55", "account": "ALDER-D", "amount": 23 * M}])
    house.send(f"{TUE} 14:05", **book(NOON, DEALER))
    house.tick(f"{TUE} 16:05")
    write(house.desk)
    rows = csv.DictReader((root / f"cycles/{TUE}/GSD-1200/requirements.csv").open())
    assert {row["account"]: row["shortfall"] for row in rows}["ALDER-D"] == "7000000.00"
