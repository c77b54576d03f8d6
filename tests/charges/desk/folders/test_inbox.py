"""The inbox, written to as SFTP servers and syncing programs write."""

import errno
import json
import os
import sys
import zipfile
from pathlib import Path

import pytest
from django.db import transaction

from charges.desk.folders import inbox, places, taking
from charges.desk.folders.watching import INBOX, page_url
from charges.feeds.models import Arrival, Delivery
from charges.runs.models import current
from margin_admin.governance.models import Alert, AuditEvent
from margin_admin.governance.roles import FROM_THE_INBOX, Power
from margin_admin.jobs import leases
from margin_admin.jobs.models import Job
from margin_admin.limits import sizes
from tests.books import csv_text
from tests.charges.desk.house import House
from tests.desk import REFERENCE, cycle, text_of

MONDAY = "2026-03-02"


class Killed(BaseException):
    pass


class Box:
    def __init__(self, desk, root):
        self.desk, self.root = desk, root

    def put(self, name, content):
        path = self.root / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else csv_text(content).encode())
        return path

    def look(self, *seconds):
        """Looks now, and again after each of these waits."""
        for wait in (0, *seconds):
            self.desk.clock.shift(wait)
            INBOX.queue_a_look()
            self.desk.work()

    def send(self, name, content):
        self.put(name, content)
        self.look(15)

    def receipts(self):
        return [json.loads((self.root / places.place_of(each) / "receipt.json").read_text()) for each in arrivals()]

    def left(self):
        claimed = [path.name for folder in places.claims(self.root) for path in folder.iterdir()]
        return sorted([path.name for path in places.unclaimed(self.root)] + claimed)


@pytest.fixture
def box(desk, settings, tmp_path):
    settings.INBOX = tmp_path / "inbox"
    settings.INBOX.mkdir()
    return Box(desk, settings.INBOX)


@pytest.fixture
def known(box):
    box.desk.deliver(**REFERENCE)
    return box


def price(figure):
    return f"as_of,security,price\n{MONDAY},NOTE,{figure}"


def arrivals():
    return Arrival.objects.order_by("id")


def taken():
    return list(arrivals().values_list("name", "status"))


def alerts():
    return " ".join(Alert.objects.filter(cleared_at=None).values_list("message", flat=True))


@pytest.mark.slow
def test_a_folder_is_one_delivery_once_it_has_stopped_filling(box):
    for feed, rows in REFERENCE.items():
        box.put(f"close/{feed}.csv", rows)
    box.put("close/Thumbs.db", b"x")
    box.put("close/done", b"")
    box.look(30)
    for feed, rows in cycle(MONDAY).items():
        box.put(f"close/{feed}.csv.filepart", rows)
    box.look(60)
    assert not taken()
    for path in box.root.glob("close/*.filepart"):
        path.rename(path.with_suffix(""))
    box.look(45)

    (receipt,) = box.receipts()
    delivery = Delivery.objects.get()
    assert (receipt["status"], receipt["delivery"], len(receipt["contents"])) == ("stored", delivery.pk, 7)
    assert "were not read: done." in receipt["notes"][0]
    assert delivery.sender == AuditEvent.objects.get(action="delivery.stored").actor == "(inbox)"
    assert FROM_THE_INBOX.can(Power.DELIVER) and not FROM_THE_INBOX.can(Power.ACT, Power.APPROVE)
    assert len(list(box.root.glob(f"processed/{MONDAY}/*/close/*"))) == 9
    assert not box.left() and not alerts()
    assert "Inbox Working" in (page := text_of(box.desk.browser(box.desk.viewer).get("/admin/")))
    assert "close Stored" in page


@pytest.mark.slow
def test_loose_files_are_taken_in_the_order_that_they_need(box):
    files = REFERENCE | cycle(MONDAY) | {"controls": f"as_of,feed,rows\n{MONDAY},positions,3"}
    members = files.pop("members")
    for feed, rows in reversed(files.items()):
        box.put(f"{feed}.csv", rows)
    box.look(10)
    box.put("members.csv", members)
    box.look(10)
    assert not taken()
    box.look(10)
    assert [name for name, _ in taken()][:5] == [f"{feed}.csv" for feed in [*REFERENCE, "prices"]]
    assert {status for _, status in taken()} == {"stored"}
    assert Delivery.objects.count() == 6 and box.receipts()[-1]["proved"]
    assert box.desk.run() and current().get().amount


def test_a_file_that_is_refused_for_what_comes_after_it_has_another_try(box):
    box.put("accounts.csv", REFERENCE["accounts"])
    box.put("Our firms.csv", REFERENCE["members"])
    box.look(15)
    assert taken() == [("Our firms.csv", "stored"), ("accounts.csv", "stored")]


def test_a_correction_does_not_overtake_what_it_corrects(known):
    known.put("prices_b.csv", price(99).encode())  # its last line has no end, so it waits longer
    known.look(5)
    known.put("prices_a.csv", price(101))
    known.look(20)
    assert not taken()
    known.look(20)
    assert taken() == [("prices_b.csv", "stored"), ("prices_a.csv", "stored")]


def test_the_same_name_is_delivered_each_time_and_a_return_to_old_content_is_told(known):
    for figure in (99, 99, 101):
        known.send("prices.csv", price(figure))
    assert not alerts()
    known.send("prices.csv", price(99))
    assert [status for _, status in taken()] == ["stored", "unchanged", "stored", "stored"]
    assert len(list(known.root.glob("processed/*/*/prices.csv"))) == 4
    assert "The inbox stored prices.csv again" in alerts()


def test_an_old_modification_time_does_not_make_a_growing_file_whole(known):
    for figure in (9, 99, 99.5):
        os.utime(known.put("prices.csv", price(figure)), (0, 0))
        known.look()
        known.desk.clock.shift(20)
    assert not taken()
    known.look()
    assert taken() == [("prices.csv", "stored")]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux says that a file is open.")
def test_a_writer_that_pauses_is_waited_for(known):
    with known.put("prices.csv", price(99)).open("a") as writer:
        known.look(300)
        assert not taken()
        writer.write(f"{MONDAY},BOND,100\n")
    known.look(15)
    assert known.receipts()[0]["contents"][0]["rows"] == 2


def test_a_write_after_delivery_is_an_alert(known):
    known.send("prices.csv", price(99))
    known.look()
    assert not alerts()
    with next(known.root.glob("processed/*/*/prices.csv")).open("a") as writer:
        writer.write(f"{MONDAY},BOND,100\n")
    known.look()
    assert "only part of it may have been delivered" in alerts()


def test_what_changes_while_it_is_read_is_read_again_and_a_new_file_is_kept(known, monkeypatch):
    read = taking.sources_at

    def read_and_write(paths, hints):
        monkeypatch.setattr(taking, "sources_at", read)
        found = read(paths, hints)
        paths[0].write_text(csv_text(f"{price(99)}\n{MONDAY},BOND,100"))
        known.put("prices.csv", price(101))
        return found

    monkeypatch.setattr(taking, "sources_at", read_and_write)
    known.send("prices.csv", price(99))
    assert not taken()
    known.look(15)
    assert [receipt["contents"][0]["rows"] for receipt in known.receipts()] == [2, 1]


def test_nothing_waits_unnoticed(known):
    for litter in ("Thumbs.db", "~$prices.xlsx", ".DS_Store", ".stfolder/marker"):
        known.put(litter, b"x")
    temporary = known.put(".prices.csv.Xa81Qz", price(99))
    known.put("var.csv", b"")
    known.put("deposits.csv", f"as_of,account,amount\n{MONDAY},ALDER-D,".encode().ljust(1024, b"0"))
    (known.root / "close").mkdir()
    known.look(500)
    assert not taken() and not alerts()
    known.look(100)
    assert {status for _, status in taken()} == {"refused"}
    for words in ("var.csv is empty", "folder is empty", "deposits.csv stops within a line", "has a temporary name"):
        assert words in alerts()
    assert Alert.objects.count() == 4
    temporary.rename(known.root / "prices.csv")
    known.look(15)
    assert taken()[-1] == ("prices.csv", "stored") and "temporary" not in alerts()


def test_a_refusal_says_why_in_the_receipt_the_alert_and_its_page(known):
    known.send("deposits.csv", f"as_of,account,amount\n{MONDAY},ALDR-D,5")
    (receipt,) = known.receipts()
    assert (receipt["status"], receipt["faults"][0]["file"], receipt["faults"][0]["row"]) == (
        "refused",
        "deposits.csv",
        2,
    )
    assert "Did you mean ALDER-D?" in alerts() and "put it in the inbox again" in alerts()
    assert "Did you mean ALDER-D?" in text_of(known.desk.browser(known.desk.viewer).get(Alert.objects.get().url))
    assert list(known.root.glob("refused/*/*/deposits.csv"))


def test_a_header_alone_is_an_alert_unless_many_a_day_has_none(known):
    known.send("splits.csv", "date,security,ratio")
    assert not alerts()
    known.send("deposits.csv", "as_of,account,amount")
    known.put("close/prices.csv", price(99))
    known.put("close/var.csv", "as_of,account,var")
    known.look(45)
    assert [status for _, status in taken()] == ["unchanged", "unchanged", "stored"]
    assert "no rows in deposits.csv." in alerts() and "no rows in var.csv." in alerts()


def test_a_zip_of_a_book_is_to_be_unpacked(known):
    with zipfile.ZipFile(known.root / "book.zip", "w") as book:
        book.writestr("prices.csv", price(99))
    known.look(15)
    assert "Unpack it" in alerts() and "xlsx" not in alerts()


def test_what_a_restored_store_lacks_is_named_once(known):
    known.send("prices_kept.csv", price(99))
    with transaction.atomic():
        known.send("prices_lost.csv", price(101))
        known.look()
        assert not alerts()
        transaction.set_rollback(True)
    known.look(15)
    assert "lacks what the inbox once took: prices_lost.csv." in alerts()
    next(known.root.glob("processed/*/*/prices_lost.csv")).rename(known.root / "prices_lost.csv")
    known.look(15)
    assert taken()[-1] == ("prices_lost.csv", "stored") and Alert.objects.count() == 1


@pytest.mark.slow
def test_the_page_says_that_a_delivery_was_withdrawn(known):
    known.send("prices.csv", price(99))
    House(known.desk).withdraw(arrivals().get().delivery_id)
    assert "prices.csv Stored, then withdrawn" in text_of(known.desk.browser(known.desk.viewer).get(page_url()))


def test_links_and_inner_folders_are_refused_unread(known, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "prices.csv").write_text(csv_text(price(99)))
    (known.root / "prices.csv").symlink_to(outside / "prices.csv")
    (known.root / "linked").symlink_to(outside)
    known.put("nested/prices.csv", price(99))
    (known.root / "nested" / "more").mkdir()
    (known.root / "holds a link").mkdir()
    (known.root / "holds a link" / "prices.csv").symlink_to(outside / "prices.csv")
    known.look(45)
    assert [status for _, status in taken()] == ["refused"] * 4
    assert not any(receipt["sha256"] for receipt in known.receipts())

    (known.root / "processed").symlink_to(outside)
    known.send("prices.csv", price(99))
    assert "processed is a symbolic link" in alerts() and len(list(outside.iterdir())) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems have no such names.")
def test_odd_names_are_kept(known):
    known.send(os.fsdecode(b"prices caf\xe9\n.csv"), price(99))
    known.send("receipt.json", b"{}")
    assert taken() == [("prices caf\ufffd\ufffd.csv", "stored"), ("sent-receipt.json", "refused")]
    assert next(known.root.glob("refused/*/*/sent-receipt.json")).read_text() == "{}"


def test_a_folder_has_the_limits_of_a_feed(known, monkeypatch):
    monkeypatch.setattr(sizes, "DELIVERY", sizes.Tables(**vars(sizes.DELIVERY) | {"rows": 3}))
    for name in "abc":
        known.put(f"day/prices_{name}.csv", f"{price(99)}\n{MONDAY},BOND,100")
    known.look(45)
    assert "With the files before it, it is past the limit" in alerts()


def test_a_file_that_cannot_be_moved_is_an_alert_and_is_not_read(known, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", refuse)
        known.send("prices.csv", price(99))
        assert not taken() and "It cannot be moved" in alerts()
    known.look()
    assert taken() == [("prices.csv", "stored")] and not alerts()


def test_a_missing_mount_is_an_alert(known, tmp_path):
    known.look()
    known.root.rename(tmp_path / "away")
    known.look()
    assert "There is no folder" in alerts() and not known.root.exists()
    known.root.mkdir()
    known.look()
    assert "There is no folder" not in alerts() and "If a mount has gone" in alerts()


@pytest.mark.slow
def test_trouble_with_the_store_refuses_nothing(known, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("charges.desk.deliveries.examining.store_original", full)
        known.put("prices.csv", price(99))
        known.look(*[15] * 8)
        assert not taken() and "No space left" in alerts()
    known.look()
    assert taken() == [("prices.csv", "stored")] and not alerts()


def _kill_after(monkeypatch, owner, step):
    real = getattr(owner, step)

    def die(*arguments, **more):
        real(*arguments, **more)
        raise Killed

    monkeypatch.setattr(owner, step, die)


@pytest.mark.parametrize(
    ("owner", "step"),
    [(places, "claim"), (taking, "sources_at"), (taking, "record"), (taking.Taking, "deliver"), (places, "own_folder")],
)
def test_a_kill_at_any_step_neither_loses_nor_repeats(known, monkeypatch, owner, step):
    known.put("prices.csv", price(99))
    known.look()
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(places, "prepare", lambda root: root / places.PROCESSING / ".keep")
        _kill_after(patch, owner, step)
        known.desk.clock.shift(15)
        known.look()
    known.put("prices.csv", price(101))
    known.look(61, 15)
    assert [receipt["status"] for receipt in known.receipts()] == ["stored", "stored"]
    kept = [(known.root / places.place_of(each) / "prices.csv").read_text() for each in arrivals()]
    assert kept == [csv_text(price(99)), csv_text(price(101))] and not known.left() and not alerts()


def test_a_worker_that_has_lost_its_job_stores_nothing(known, monkeypatch):
    known.put("prices.csv", price(99))
    known.look()
    read = taking.sources_at

    def freeze(paths, hints):
        monkeypatch.setattr(taking, "sources_at", read)
        known.desk.clock.shift(61)
        leases.claim(Job.objects.get(kind=INBOX.kind).pk)
        return read(paths, hints)

    monkeypatch.setattr(taking, "sources_at", freeze)
    known.desk.clock.shift(15)
    INBOX.queue_a_look()
    INBOX.queue_a_look()
    with pytest.raises(leases.LeaseLost):
        inbox.look(leases.claim(Job.objects.get(kind=INBOX.kind).pk))
    assert not taken()
    known.look(61)
    assert taken() == [("prices.csv", "stored")]


def test_a_file_that_keeps_killing_its_worker_is_refused(known, monkeypatch):
    known.put("prices.csv", price(99))
    known.look()
    with monkeypatch.context() as patch:
        # A process that is killed saves nothing on its way out.
        patch.setattr(inbox._Look, "save", _until_killed(inbox._Look.save))
        _kill_after(patch, taking, "sources_at")
        for _ in range(5):
            known.desk.clock.shift(61)
            with pytest.raises(Killed):
                known.look()
    known.look(61)
    assert taken() == [("prices.csv", "refused")] and "Its worker stopped 5 times" in alerts()


def _until_killed(step):
    return lambda *arguments: sys.exc_info()[0] is Killed or step(*arguments)
