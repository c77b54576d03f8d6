"""`verify` over a range and in parts, and the archiving of old rows."""

import datetime as dt
from argparse import Namespace

import pytest
from django.db import IntegrityError, connection, transaction

from charges.commands.archive import main as archive_command
from charges.desk import verify
from charges.runs.models import Charge, Run, current
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from margin_admin.governance.models import AuditEvent
from margin_admin.pages.links import url_of
from margin_admin.storage import files
from tests.charges.desk.test_verify import tamper
from tests.desk import text_of
from tests.operations.house import House, falling_market, minutes

SECOND, THIRD = (AsOf(dt.date(2026, 3, day)) for day in (2, 3))


def test_a_range_checks_its_own_days_and_a_sample_reaches_beyond(called, verdict):
    tamper("UPDATE runs_requirement SET requirement = 1")  # of the 2nd
    code, said = verdict(first=THIRD)
    assert code == 0 and "from 2026-03-03 to now" in said and "1 runs recompute" in said
    assert verdict(last=SECOND)[0] == verdict(first=THIRD, sample=1)[0] == 1
    with pytest.raises(Refusal, match="is before"):
        verdict(first=THIRD, last=SECOND)
    with pytest.raises(Refusal, match="still to come"):
        verdict(first=AsOf(dt.date(2062, 3, 3)))


def test_a_range_of_the_chain_is_tied_to_the_event_before_it(called, verdict):
    first = AuditEvent.objects.filter(at__date=THIRD.day).earliest("sequence").sequence
    tamper(f"UPDATE governance_auditevent SET hash = '{'0' * 64}' WHERE sequence = {first - 1}")
    assert f"event {first} has been changed" in verdict(first=THIRD, last=THIRD)[1]


def test_it_goes_on_where_it_was_stopped_and_remembers_what_it_had_found(called, verdict, tmp_path, monkeypatch):
    tamper("UPDATE governance_auditevent SET actor = 'nobody' WHERE sequence = 7")
    check, checked, file = verify.check, [], tmp_path / "progress"

    def stop_at_the_runs(piece):
        checked.append(piece.kind)
        if checked.count("runs") == 1:
            raise KeyboardInterrupt
        return check(piece)

    monkeypatch.setattr(verify, "check", stop_at_the_runs)
    with pytest.raises(KeyboardInterrupt):
        verdict(resume=file)
    with pytest.raises(Refusal, match="other dates"):
        verdict(resume=file, first=THIRD)
    code, said = verdict(resume=file)
    assert checked == ["others", "events", "deliveries", "runs", "runs"]
    assert code == 1 and "event 7 has been changed" in said and not file.exists()


@pytest.mark.outside
def test_workers_share_it(tmp_path):
    with House(tmp_path) as house:
        house("import", falling_market(tmp_path / "book", minutes(11)))
        house("run")
        assert "12 runs recompute" in house("verify", "--workers", 2).stdout
        [(digest,)] = house.rows("SELECT manifest FROM runs_run WHERE id = 12")
        (house.home / "files" / files.path_of(digest)).unlink()
        assert "Run 12" in house("verify", "--workers", 2, expect=1).stderr


def archive(**options):
    archive_command(Namespace(**{"first": None, "last": THIRD, "restore": False} | options))


def test_archived_runs_still_verify_export_and_open_and_can_be_restored(called, verdict):
    def charges():
        return sorted(Charge.objects.values_list("run", "account", "participant", "component", "amount"))

    rows, exported = charges(), called.exported()
    with pytest.raises(Refusal, match="kept whole for 400 days"):
        archive()
    called.at("2027-06-01 12:00")
    with pytest.raises(Refusal, match="is before"):
        archive(first=THIRD, last=SECOND)
    archive()
    assert not charges() and verdict()[0] == 0 and called.exported() == exported
    browser = called.browser(called.viewer)
    figures = f"/admin/runs/run/{current(kind='cycle').get().pk}/figures/?account=ALDER-D"
    assert "VaR Charge $3,000,000.00" in text_of(browser.get(figures))
    assert "$2,000,000.00" in text_of(browser.get(url_of(called.call)))
    assert called.api(called.viewer).get("/api/v1/charges/?date_to=2026-03-02").status_code == 409
    archive(restore=True)
    assert charges() == rows and verdict()[0] == 0


def test_rows_go_only_by_archiving(called, verdict):
    with pytest.raises(IntegrityError), transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("DELETE FROM runs_charge")
    Run.objects.update(is_archived=True)
    connection.cursor().execute("DELETE FROM runs_charge")
    assert "charges in the database are not those" in verdict()[1]
