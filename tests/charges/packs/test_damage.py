"""A pack is made whatever has been lost, and says so first. Users' names and words do no harm in it."""

import random
import re
import tracemalloc

import pytest
from django.core.files.storage import default_storage

from charges.calls.relief import waivers
from charges.packs import service
from charges.runs.models import Run
from margin_admin.governance import approvals, evidence
from margin_admin.governance.database import triggers
from margin_admin.governance.models import AuditEvent, Evidence
from margin_admin.pages.links import staff_url, url_of
from margin_admin.storage import files
from parameters.models import ScheduleVersion
from tests.charges.packs.unzipped import ask, made
from tests.desk import text_of

UNSOUND = "The records do not verify, or the pack is incomplete"


def waive(desk, attached, finding="An outage."):
    relief = waivers.request_relief(desk.analyst, desk.call, "other", finding, evidence=attached)
    approvals.approve(desk.approver, relief.proposal, finding)
    return relief.proposal


def lose(digest):
    default_storage.delete(files.path_of(digest))


def change(digest):
    with default_storage.open(files.path_of(digest), "wb") as file:
        file.write(b"forged")


def opening(pack):
    return pack.text().partition("What an examiner would ask about")[0]


@pytest.mark.parametrize("damage", [lose, change])
def test_lost_evidence_heads_the_index_and_the_rest_is_there(called, damage):
    proposal = waive(called, [("lost.txt", b"one"), ("kept.txt", b"two")])
    damage(Evidence.objects.first().digest)
    pack = made(called)
    lost = f"The evidence “lost.txt” of request {proposal.pk} is not in this pack"
    assert UNSOUND in opening(pack) and lost in opening(pack) and "The records verify" not in pack.text()
    assert lost in pack.text(f"requests/{proposal.pk}/request.html")
    assert [content for path, content in pack.files.items() if "/evidence/" in path] == [b"two"]
    assert pack.files["verify.txt"].startswith(b"FAILED, with 1 problem.")
    assert len(pack.rows("problems.csv")) == pack.pack.problem_count == 2
    assert UNSOUND in text_of(called.browser(called.viewer).get(url_of(pack.pack)))


def test_a_run_whose_manifest_is_lost_is_named_though_it_was_in_a_cache(called):
    assert not made(called).pack.problems
    run = Run.objects.first()
    lose(run.manifest)
    pack = made(called)
    assert f"Run {run.pk}, {run}, cannot be computed again" in opening(pack)
    assert (str(run), "It cannot be read") in pack.rows("run-inputs.csv", "Run", "Evidence that it is whole")


def test_a_pack_is_made_even_with_every_stored_file_gone(called, tmp_path):
    waive(called, [("a.txt", b"a")])
    for path in (tmp_path / "files").glob("*/*"):
        path.unlink()
    pack = made(called)
    assert "problems.csv has all" in opening(pack)
    assert len(pack.rows("waivers.csv")) == 1


def test_an_event_changed_outside_the_span_is_found(called):
    triggers.remove()
    AuditEvent.objects.filter(sequence=2).update(actor="someone")
    assert "Audit event 2 has been changed." in opening(made(called, "2026-03-03", "2026-03-03"))


def test_a_record_that_cannot_be_read_costs_only_its_own_section(called):
    triggers.remove()
    ScheduleVersion.objects.filter(schedule="intraday_mtm").update(values={"dollar_threshold": "much"})
    pack = made(called)
    assert "is not what the audit trail recorded" in opening(pack)
    assert "The section “Parameter changes” is incomplete" in opening(pack)
    assert pack.rows("roles.csv") and pack.rows("runs.csv")


def test_evidence_of_any_name_gets_a_harmless_name_of_its_own(called):
    names = ["a.txt", "a.txt", "A.TXT", "../../index.html", "C:\\x\\..\\run.bat", "CON", "..", "a\nb#?.pdf", "証拠.pdf"]
    attached = [(name, str(place).encode()) for place, name in enumerate([*names, "x" * 250 + ".svg"])]
    proposal = waive(called, attached)
    pack = made(called)
    kept = {path: content for path, content in pack.files.items() if "/evidence/" in path}
    assert list(kept.values()) == [content for _, content in attached]
    for path in kept:
        assert re.fullmatch(rf"requests/{proposal.pk}/evidence/\d+-[\w.-]{{0,60}}\.(txt|TXT|pdf|bin)", path, re.ASCII)
    assert [path.rpartition(".")[2] for path in kept][-3:] == ["pdf", "pdf", "bin"]
    assert "証拠.pdf" in pack.text()


def test_users_text_stays_text(called):
    words = '=HYPERLINK("x") <script>alert(1)</script>'
    proposal = waive(called, [("<img src=x>.txt", b"a")], words)
    pack = made(called)
    assert pack.rows("waivers.csv", "Finding") == [(f"'{words}",)]
    assert words in pack.text(f"requests/{proposal.pk}/request.html")
    pages = b"".join(content for path, content in pack.files.items() if path.endswith(".html"))
    assert b"<script" not in pages and b"<img" not in pages


def test_a_damaged_zip_is_not_sent(called):
    pack = made(called).pack
    change(pack.parts[-1])
    response = called.browser(called.viewer).get(staff_url("pack_zip", pack.pk))
    assert response.status_code == 409 and "ask for a new pack" in text_of(response)
    assert f"of examiner's pack {pack.pk} is changed or missing" in opening(made(called))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_evidence(called, monkeypatch):
    monkeypatch.setattr("charges.packs.job.PART_BYTES", 2**20)
    proposal = waive(called, [])
    made(called)  # so that nothing is imported meanwhile
    for number in range(24):
        evidence.add(called.analyst, proposal, [("scan.png", random.Random(number).randbytes(2**20))])
    pack = ask(called)
    tracemalloc.start()
    called.work()
    pack.refresh_from_db()
    size = sum(map(len, service.content_of(pack)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == pack.size > 24 * 2**20
    assert peak < 8 * 2**20
