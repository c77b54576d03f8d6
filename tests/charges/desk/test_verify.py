import csv
import hashlib
import json

import pytest
from django.apps import apps
from django.core import checks
from django.db import connection

from charges.engine import catalogue
from charges.engine.addons import holiday
from charges.engine.charge import Charge, Component, Figures
from charges.feeds.models import StoredPart
from charges.runs.models import Run, current
from charges.runs.store.manifest import read_manifest
from charges.studies import services as studies
from charges.studies.models import Study
from margin_admin.governance.database import triggers
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.jobs.models import Email
from margin_admin.pages.links import list_url
from margin_admin.storage import files
from margin_admin.storage.file_references import named_by_records
from members.models import Member
from tests.desk import cycle, text_of
from tests.margin_admin.api.world import furnish


def tamper(*statements):
    """As someone who owns the database could, who then lays the triggers again."""
    connection.check_constraints()
    triggers.remove()
    with connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
    connection.check_constraints()
    triggers.install()


def test_a_whole_store_passes_and_prints_its_head(called, verdict):
    code, said = verdict()
    assert code == 0 and AuditHead.objects.get().hash in said and "2 runs recompute" in said


@pytest.mark.parametrize(
    ("sql", "said"),
    [
        ("UPDATE governance_auditevent SET actor = 'nobody' WHERE sequence = 7", "event 7 has been changed"),
        ("DELETE FROM governance_auditevent WHERE sequence = 7", "events 7 to 7 have been removed"),
        ("DELETE FROM governance_auditevent WHERE action = 'call.raised'", "not its recorded head"),
        ("UPDATE runs_charge SET amount = amount + 1 WHERE component = 'intraday_mtm'", "charges in the database"),
        ("UPDATE runs_requirement SET requirement = 1", "requirements in the database"),
        ("UPDATE runs_run SET amount = 1", "is not what the audit trail recorded"),
        ("UPDATE members_member SET capital = 1 WHERE code = 'ALDER'", "ALDER among the members"),
        ("UPDATE parameters_scheduleversion SET effective = '2020-01-01'", "Parameter version"),
    ],
)
def test_it_finds_a_changed_or_removed_row(called, verdict, sql, said):
    tamper(sql)
    code, found = verdict()
    assert code == 1 and said in found


def test_a_head_kept_elsewhere_shows_a_chain_that_was_cut_back(called, verdict):
    kept, earlier = str(AuditHead.objects.get()), AuditEvent.objects.all()[1]
    tamper(
        f"DELETE FROM governance_auditevent WHERE sequence > {earlier.sequence}",
        f"UPDATE governance_audithead SET sequence = {earlier.sequence}, hash = '{earlier.hash}'",
    )
    assert (verdict()[0], verdict(kept)[0]) == (0, 1)


def test_it_finds_a_changed_file(called, verdict, tmp_path):
    path = tmp_path / "files" / files.path_of(StoredPart.objects.get(feed="positions").digest)
    path.write_bytes(path.read_bytes() + b" ")
    code, said = verdict()
    assert code == 1 and "is changed or missing" in said and "cannot be computed again" in said


@pytest.mark.slow
def test_it_finds_any_stored_file_that_goes_missing(desk, verdict, tmp_path):
    furnish(desk)
    desk.work()
    studies.send_part(desk.analyst, Study.objects.first(), Member.objects.get(pk="ALDER"))
    stored = {path.name: path for path in (tmp_path / "files").glob("*/*")}
    runs = Run.objects.exclude(manifest="")
    states = {digest for run in runs for digest in read_manifest(run.manifest).state.values()}
    assert stored.keys() - states == named_by_records().keys() - states
    (workbook,) = Email.objects.first().attachments.values()
    stored[workbook].unlink()
    code, said = verdict()
    assert code == 1 and f"of email {Email.objects.first().pk} is changed or missing" in said


def test_a_model_must_say_which_files_it_names(monkeypatch):
    monkeypatch.setattr(Email, "stored_files", ("attachment.*",))
    monkeypatch.delattr(Study, "stored_files")
    assert [(error.obj, error.id[-4:]) for error in checks.run_checks() if error.is_serious()] == [
        (Email, "E002"),
        (Study, "E001"),
    ]


def test_a_charge_with_no_switch_cannot_be_added(monkeypatch):
    added = Charge(("GSD",), holiday.compute, (Component("added", "Added", ""),))
    monkeypatch.setattr(catalogue, "ALL_CHARGES", [added])
    with pytest.raises(TypeError, match="added would start in every store with no approval"):
        apps.get_app_config("desk").ready()


def test_it_finds_a_run_that_no_longer_recomputes(called, verdict, monkeypatch):
    monkeypatch.setattr(holiday, "to_cents", lambda dollars: dollars.astype(int) + 1)
    code, said = verdict()
    assert code == 1 and f"Run {current().last().pk}, GSD 2026-03-02 close, no longer recomputes" in said


def test_a_run_from_before_a_charge_was_added_still_verifies(called, verdict, monkeypatch):
    added = Charge(("GSD",), lambda sheet: Figures({"added": sheet["var_charge"]}), (Component("added", "Added", ""),))
    monkeypatch.setitem(catalogue._CHARGES, "cycle", (*catalogue._CHARGES["cycle"], added))
    called.at("2026-03-03 18:00")
    called.deliver(**cycle("2026-03-03"))
    assert called.run()[0].totals["added"] > 0 and verdict()[0] == 0


def test_the_trail_is_searchable_and_its_export_lets_an_auditor_redo_the_chain(called):
    browser = called.browser(called.viewer)
    assert "1 to 1 of 1" in text_of(browser.get(list_url("governance_auditevent", q="call.raised")))
    before_the_download = AuditHead.objects.get().hash
    exported = browser.get(list_url("governance_auditevent", export="csv", o="sequence")).content.decode("utf-8-sig")
    head = "0" * 64
    for row in csv.DictReader(exported.splitlines()):
        said = [
            row[name]
            for name in ("utc", "Who", "action", "subject_type", "subject_id", "Record", "Why", "before", "after")
        ]
        head = hashlib.sha256(json.dumps([head, int(row["Event"]), *said], separators=(",", ":")).encode()).hexdigest()
    assert head == before_the_download
