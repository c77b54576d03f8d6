import csv
import datetime as dt
import hashlib
import io
import json
from decimal import Decimal

import pytest

from charges.calls.models import Call
from charges.calls.relief import many_calls, waivers
from charges.studies import services
from margin_admin.governance import approvals, audit, evidence
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.pages.links import list_url
from margin_admin.tables.formats.grid import open_grids
from parameters import adoption, changes
from parameters.models import Notice, ScheduleVersion
from tests.charges.calls.cycle_waivers import morning
from tests.charges.calls.lateness.owing import Owing
from tests.charges.calls.review.test_proofs import noon
from tests.charges.packs.unzipped import made
from tests.parameters.forms import approved, propose

DAY = dt.date(2026, 3, 2)


def exported(desk, model, **query):
    content = desk.browser(desk.viewer).get(list_url(model, export="csv", **query)).content
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def test_a_waiver_comes_with_its_approver_comment_rehearsal_proof_review_and_evidence(called):
    ticket = [("ticket.txt", b"The price was wrong.")]
    relief = waivers.request_relief(
        called.analyst, called.call, "price_error", "A bad price.", evidence=ticket, security="NOTE"
    )
    approvals.approve(called.approver, relief.proposal, "I saw the second source.")
    noon(called, price=100)
    evidence.add(called.analyst, relief.proposal, [("letter.pdf", b"%PDF a later letter")])
    relief.refresh_from_db()
    waivers.review(called.second_analyst, relief, "Sound in hindsight.", "justified")
    pack = made(called)

    (row,) = pack.rows("waivers.csv")
    path = row.pop("Page in this pack")
    assert [row] == exported(called, "calls_relief")
    assert (row["Amount"], row["Approved by"], row["Proof"]) == ("2000000.00", "approver", "Put right in time")
    page = pack.text(path)
    for words in (
        "A bad price.",
        "I saw the second source.",
        "Put right in time",
        "Sound in hindsight.",
        "after the decision",
    ):
        assert words in page
    linked = {name: pack.files[name] for name in pack.links(path)}
    assert {b"The price was wrong.", b"%PDF a later letter"} < set(linked.values())
    (rehearsal,) = [name for name in linked if "rehearsal" in name]
    assert "$2,000,000.00" in pack.text(rehearsal) and "Approved by approver" in pack.text(rehearsal)
    assert pack.counts["Intraday calls waived or reduced"] == 1
    assert not any(count for subject, count in pack.counts.items() if subject.startswith("Waivers granted"))


def test_the_summary_counts_each_doubt_and_what_was_not_granted(called):
    wrong = waivers.request_relief(
        called.analyst, called.call, "price_error", "An error.", Decimal(1_500_000), security="NOTE"
    )
    approvals.approve(called.approver, wrong.proposal)
    refused = waivers.request_relief(called.analyst, called.call, "other", "A favour.")
    approvals.reject(called.approver, refused.proposal, "No grounds.")
    noon(called, price=98)
    pack = made(called)
    assert "Intraday calls waived or reduced 1 $500,000.00 in all" in pack.text()
    assert "Waivers asked for and not granted 1 1 rejected" in pack.text()
    assert {subject for subject, count in pack.counts.items() if subject.startswith("Waivers granted") and count} == {
        "Waivers granted for an error not put right in time",
        "Waivers granted with no evidence",
        "Waivers granted, and not yet reviewed",
    }
    assert "No grounds." in pack.text(f"requests/{refused.proposal_id}/request.html")


def test_one_request_for_many_calls_has_one_page_and_one_copy_of_its_evidence(desk):
    desk.open_book(
        positions="""as_of,account,participant,security,quantity,contract_price
            2026-03-02,ALDER-D,,NOTE,100000000,100
            2026-03-02,ALDER-S,FUND,NOTE,80000000,100
            2026-03-02,BIRCH-S,FUND,BOND,7654321,100""",
        deposit=50_000_000,
    )
    desk.move("2026-03-03 09:15", 98)
    calls = list(Call.objects.filter(status="review"))
    many_calls.request_relief(desk.analyst, calls, Decimal(50), "other", "An outage.", evidence=[("a.txt", b"a")])
    proposal = Proposal.objects.first()
    approvals.approve(desk.approver, proposal)
    pack = made(desk)
    assert pack.rows("waivers.csv", "Page in this pack") == [(f"requests/{proposal.pk}/request.html",)] * 2
    assert len([path for path in pack.files if "/evidence/" in path]) == 1
    assert all(str(call) in pack.text(f"requests/{proposal.pk}/request.html") for call in calls)
    assert "Intraday calls waived or reduced 2 $1,800,000.00 in all" in pack.text()


def test_a_cycles_waiver_is_in_each_span_that_it_meets_with_its_dollars_and_its_notice(desk):
    morning.open_wild_morning(desk)
    relief = morning.waive(desk, until=dt.date(2026, 3, 5))
    desk.at("2026-03-09 09:00")
    pack = made(desk, "2026-03-05", "2026-03-06")
    assert pack.rows("waivers.csv", "Amount", "Approved by") == [("5800000.00", "approver, senior")]
    assert "Waivers of a cycle's charge 1 $5,800,000.00" in pack.text()
    folder = f"requests/{relief.proposal_id}"
    assert "ALDER-N $4,800,000.00" in pack.text(f"{folder}/request.html")
    assert pack.files[f"{folder}/notice-{Notice.objects.get().reference}.pdf"].startswith(b"%PDF")
    assert not made(desk, "2026-03-06", "2026-03-09").rows("waivers.csv")
    assert not made(desk, "2026-03-01", "2026-03-02").rows("waivers.csv")


def test_exposures_not_called_are_the_registers(called):
    relief = waivers.request_relief(called.analyst, called.call, "other", "An outage.")
    approvals.approve(called.approver, relief.proposal)
    called.move("2026-03-03 09:30", 98)
    (row,) = made(called).rows("exposures-not-called.csv")
    assert row | {"Action": "Ask to call"} == exported(called, "calls_uncalled")[0]
    assert (row["Exposure"], row["Called"]) == ("2000000.00", "0.00")
    assert not made(called, "2026-03-01", "2026-03-02").rows("exposures-not-called.csv")


def test_a_late_call_is_in_the_span_that_raised_it_and_in_any_that_began_while_it_was_owed(desk):
    owing = Owing(desk).open_with(20)
    owing.pay(10, "10:00")
    desk.at("2026-03-05 09:00")
    raised = made(desk, "2026-03-02", "2026-03-02")
    due = made(desk, "2026-03-03", "2026-03-03")
    late = [("10000000.00", "30", "Paid late")]
    assert raised.rows("late-calls.csv", "Amount", "Minutes late", "On record") == late
    assert due.rows("late-calls-raised-earlier.csv", "Amount", "Minutes late", "On record") == late
    later = made(desk, "2026-03-04", "2026-03-05")
    assert [pack.counts["Late calls"] for pack in (raised, due, later)] == [1, 1, 0]


def test_a_parameter_change_comes_with_its_notice_and_study_when_approved_and_when_it_takes_effect(desk):
    desk.open_book()
    typed = {"dollar_threshold": "2000000", "effective": "2026-04-01"}
    assert propose(desk, "GSD", "intraday_mtm", **typed).status_code == 302
    proposal = Proposal.objects.first()
    study = services.study_proposal(desk.analyst, proposal, DAY, DAY)
    desk.work()
    approvals.approve(desk.approver, proposal)
    desk.at("2026-05-04 09:00")
    folder = f"requests/{proposal.pk}"
    for span in (("2026-03-02", "2026-03-02"), ("2026-04-01", "2026-04-30")):
        pack = made(desk, *span)
        assert not pack.counts["Parameter requests with no study of the values approved"]
        reference = Notice.objects.get().reference
        changed = pack.rows("parameter-changes.csv", "Effective", "Old", "New", "Approved by", "Notice")
        assert changed == [("2026-04-01", "$1,000,000.00", "$2,000,000.00", "approver", reference)]
        notice, workbook = (f"{folder}/{name}" for name in (f"notice-{reference}.pdf", f"study-{study.pk}.xlsx"))
        assert {notice, workbook} < pack.links(f"requests/{proposal.pk}/request.html")
        assert len(list(open_grids(pack.files[workbook], "study.xlsx"))) > 2
    after = made(desk, "2026-04-02", "2026-04-30")
    assert not after.rows("parameter-changes.csv")
    assert ("GSD", "2026-04-01", "$2,000,000.00") in after.rows("parameters-at-start.csv", "Division", "Since", "Value")


def test_a_withdrawn_change_is_shown_as_withdrawn_with_both_requests(desk):
    desk.open_book()
    change = approved(desk, "GSD", "intraday_mtm", dollar_threshold="2000000", effective="2026-06-01")
    withdrawal = changes.propose_closing(desk.analyst, ScheduleVersion.objects.last(), "Second thoughts.")
    approvals.approve(desk.approver, withdrawal)
    pack = made(desk)
    assert pack.pack.summary[0] == ["Parameter requests with no study of the values approved", 1, True]
    assert pack.rows("parameter-changes.csv", "New", "Withdrawn") == [("$2,000,000.00", "yes")]
    assert {f"requests/{each.pk}/request.html" for each in (change, withdrawal)} < pack.files.keys()


def test_a_declaration_is_in_a_span_that_it_lasts_into(desk):
    desk.open_book()
    approved(desk, "GSD", "volatile_market", effective="2026-03-04", until="2026-03-10")
    desk.at("2026-03-20 09:00")
    assert made(desk, "2026-03-10", "2026-03-20").counts["Declarations and entered charges"] == 1
    assert made(desk, "2026-03-11", "2026-03-20").counts["Declarations and entered charges"] == 0


def test_an_editions_study_is_beside_the_request_that_adopted_it(desk):
    desk.open_book()
    first_draft = adoption.draft(desk.analyst, 2027)
    study = services.study_edition(desk.analyst, 2027, "GSD", DAY, DAY)
    desk.work()
    approvals.take_up(desk.analyst, first_draft)
    approvals.withdraw(desk.analyst, first_draft, "Not yet.")
    proposal = adoption.submit(desk.analyst, 2027, dt.date(2026, 6, 1), "It is time.", {})
    desk.work()
    for approver in (desk.approver, desk.senior):
        approvals.approve(approver, proposal)
    pack = made(desk)
    assert proposal != first_draft and not pack.pack.problems
    assert f"requests/{proposal.pk}/study-{study.pk}.xlsx" in pack.links(f"requests/{proposal.pk}/request.html")
    assert pack.counts["New versions of a schedule"] == proposal.versions.count() > 1


def test_each_run_has_its_input_and_each_input_its_files(called):
    pack = made(called)
    assert pack.rows("runs.csv", "Run") == [("GSD 2026-03-02 close",), ("GSD 2026-03-03 09:15 check",)]
    inputs = pack.rows("run-inputs.csv", "Run", "Feed", "Rows", "Evidence that it is whole")
    assert ("GSD 2026-03-02 close", "Positions", "3", "Not proved") in inputs
    assert pack.counts["Succeeded runs whose input was not all proved whole"] == 2
    check = made(called, "2026-03-03", "2026-03-03")
    assert check.rows("runs.csv", "Kind") == [("Check",)]
    assert ("positions.csv",) in check.rows("deliveries.csv", "File")  # which came the day before


@pytest.mark.parametrize("day", ["2026-03-08", "2026-11-01"])  # the clocks change
def test_the_trail_is_cut_at_new_yorks_midnights_and_its_hashes_recompute(desk, day, monkeypatch):
    monkeypatch.setattr("charges.packs.contents.section._AT_ONCE", 1)
    before, after = (dt.date.fromisoformat(day) + dt.timedelta(days=more) for more in (-1, 1))
    for moment in (f"{before} 23:59:59.999", f"{day} 00:00", f"{day} 23:59:59.999", f"{after} 00:00"):
        desk.at(moment)
        with audit.locked():
            audit.record(desk.analyst, "user.unlocked", desk.viewer, moment)
    pack = made(desk, day, day)
    rows = pack.rows("audit-trail.csv")
    assert [row["Why"] for row in rows] == [f"{day} 00:00", f"{day} 23:59:59.999"]
    previous = AuditEvent.objects.get(reason=f"{before} 23:59:59.999").hash
    assert previous in pack.text()
    for row in rows:
        named = ("utc", "Who", "action", "subject_type", "subject_id", "Record", "Why", "before", "after")
        hashed = json.dumps([previous, int(row["Event"]), *(row[name] for name in named)], separators=(",", ":"))
        previous = hashlib.sha256(hashed.encode()).hexdigest()
        assert previous == row["hash"]


def test_an_empty_span_has_every_table_and_says_that_it_is_empty(called):
    pack = made(called, "1900-01-01", "2020-01-31")
    assert set(pack.counts.values()) == {0}
    assert pack.rows("waivers.csv") == pack.rows("audit-trail.csv") == pack.rows("runs.csv") == []
    assert "The records verify" in pack.text() and "had not ended" not in pack.text()
    assert "The span had not ended" in made(called, "2026-03-03", "2200-12-31").text()
