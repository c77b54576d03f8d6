import hashlib

import pytest
from django.db import connection

from charges.commands.pack import main
from charges.packs import service
from charges.packs.contents import roles
from charges.packs.models import Pack
from margin_admin import cli
from margin_admin.errors import Conflict, Forbidden, Refusal
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.jobs import cancelling, leases
from margin_admin.jobs.models import Job
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.storage import files
from tests.charges.packs.unzipped import Unzipped, ask, made
from tests.desk import text_of


def downloads():
    events = AuditEvent.objects.filter(action="file.downloaded").order_by("sequence")
    return [(event.actor, event.changes[1]["sha256"], event.changes[1]["bytes"]) for event in events]


def test_an_analyst_asks_and_a_viewer_downloads_on_record(called, monkeypatch):
    monkeypatch.setattr("charges.packs.job.PART_BYTES", 5000)
    span = {"first": "2026-03-02", "last": "2026-03-03"}
    response = called.browser(called.analyst).post(staff_url("new_pack"), span, follow=True)
    assert "Waiting for a worker" in text_of(response)
    pack, viewer = Pack.objects.get(), called.browser(called.viewer)
    assert viewer.get(staff_url("pack_zip", pack.pk)).status_code == 409
    head = str(AuditHead.objects.get())
    called.work()
    pack.refresh_from_db()
    assert "The records verify" in text_of(viewer.get(url_of(pack)))
    assert "Download" in text_of(viewer.get(list_url("packs_pack")))
    content = b"".join(viewer.get(staff_url("pack_zip", pack.pk)).streaming_content)
    digest = hashlib.sha256(content).hexdigest()
    assert len(pack.parts) > 1 and digest == pack.sha256 == audit.history(pack).first().changes[1]["sha256"]
    assert head in Unzipped(content).text() and head in Unzipped(content).files["verify.txt"].decode()
    assert downloads() == [("viewer", digest, len(content))]
    assert made(called).counts["Downloads"] == 1


def test_the_api_asks_follows_and_downloads(called):
    api = called.api(called.analyst)
    answer = api.post("/api/v1/packs/", {"first": "2026-03-02", "last": "2026-03-03"})
    assert (answer.status_code, answer.json()["status"]) == (202, "queued")
    address = f"/api/v1/packs/{answer.json()['id']}/"
    early = api.get(f"{address}download/", headers={"Accept": "application/zip"})
    assert (early.status_code, early.json()["detail"]) == (409, "This pack is queued, so it has no zip.")
    called.work()
    found = api.get(address).json()
    assert (found["status"], found["problem_count"], found["done"]) == ("finished", 0, found["steps"])
    assert {"subject": "Runs", "count": 2, "needs_explaining": False} in found["summary"]
    content = b"".join(api.get(f"{address}download/", headers={"Accept": "application/zip"}).streaming_content)
    assert downloads() == [("analyst", hashlib.sha256(content).hexdigest(), found["size"])]


@pytest.mark.parametrize(
    ("first", "last", "why"),
    [("2026-03-02", "2026-03-01", "is before the first"), ("2026-03-03", "2026-03-04", "is still to come")],
)
def test_a_span_that_can_hold_nothing_is_refused(desk, first, last, why):
    desk.at("2026-03-02 23:30")  # the 3rd in UTC
    with pytest.raises(Refusal, match=why):
        ask(desk, first, last)
    assert not Pack.objects.exists()


@pytest.mark.parametrize("role", ["viewer", "administrator", "feed", "alder"])
def test_only_those_who_do_an_analysts_work_may_ask(desk, role):
    pack = ask(desk)
    with pytest.raises(Forbidden):
        service.ask(getattr(desk, role), pack.first, pack.last)


def test_asking_twice_makes_one_pack_until_it_has_ended(desk):
    first = ask(desk)
    assert ask(desk) == first and Job.objects.count() == 1
    desk.work()
    assert ask(desk) != first


def test_packs_take_turns_on_the_queue_that_no_run_uses(desk):
    ask(desk)
    ask(desk, "2026-02-01")
    assert [job.queue for job in leases.claimable(leases.unfinished())] == ["studies"]


def test_nothing_is_read_or_written_under_the_lock(called, monkeypatch):
    depths = set()

    def watched(real):
        return lambda *given: depths.add(len(connection.atomic_blocks)) or real(*given)

    for name in ("get", "put"):
        monkeypatch.setattr(files, name, watched(getattr(files, name)))
    made(called)
    assert depths == {len(connection.atomic_blocks)}


def test_a_pack_cancelled_half_way_stores_nothing(desk, monkeypatch):
    pack = ask(desk)
    spells_of = roles.spells_of

    def cancel_meanwhile(user):
        if user == desk.viewer:
            cancelling.cancel(desk.analyst, pack)
        return spells_of(user)

    monkeypatch.setattr(roles, "spells_of", cancel_meanwhile)
    desk.work()
    pack.refresh_from_db()
    assert (pack.status, pack.parts, Job.objects.get().status) == ("cancelled", [], "done")
    with pytest.raises(Conflict):
        cancelling.cancel(desk.analyst, pack)


def test_a_full_store_is_tried_again_and_in_the_end_says_why(desk, monkeypatch):
    def full(content):
        raise files.StoreError("The file store cannot be used: No space left on device")

    monkeypatch.setattr(files, "put", full)
    pack = ask(desk)
    desk.work()
    assert Job.objects.get().status == "queued"
    Job.objects.update(errors=9)
    desk.wait(10)
    assert "It could not be made The file store cannot be used" in text_of(desk.browser(desk.viewer).get(url_of(pack)))


def command(*words):
    return main(cli.build_parser()[0].parse_args(["pack", "--from", "2026-03-02", "--to", "2026-03-03", *words]))


def test_the_command_does_earlier_packs_first_and_writes_its_own_on_record(called, tmp_path):
    ask(called)
    (out := tmp_path / "out").mkdir()
    assert command("--out", str(out)) == 0
    (written,) = out.iterdir()
    assert written.name == f"examiners-pack-{Pack.objects.first().pk}-2026-03-02-to-2026-03-03.zip"
    assert downloads()[0][1] == hashlib.sha256(written.read_bytes()).hexdigest()
    for place, why in ((written, "already exists"), (out / "absent" / "pack.zip", "There is no folder")):
        with pytest.raises(Refusal, match=why):
            command("--out", str(place))
    assert Pack.objects.count() == 2


def test_the_command_writes_a_pack_that_does_not_verify_and_fails(called, tmp_path, capsys):
    AuditHead.objects.update(hash="f" * 64)
    assert command("--out", str(tmp_path / "pack.zip")) == 1
    assert "error: Audit event" in capsys.readouterr().err
    assert "do not verify" in Unzipped((tmp_path / "pack.zip").read_bytes()).text()
