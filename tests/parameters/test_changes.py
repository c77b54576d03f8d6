import tomllib
from dataclasses import replace

import pytest

from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import AuditEvent, Proposal
from margin_admin.pages.links import staff_url, url_of
from margin_admin.tables.formats.grid import open_grids
from members.terms import DIVISIONS
from parameters import changes, versions
from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay
from parameters.models import Notice, ScheduleVersion
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration
from parameters.schedules.files import edition_values, read_parameters
from parameters.schedules.rules.declarations import VolatileMarket
from parameters.schedules.rules.intraday import IntradayMtm
from tests.books import shared
from tests.desk import cycle, text_of
from tests.parameters.forms import approved, day, propose


def threshold_on(date):
    return versions.timeline().on("GSD", day(date))[IntradayMtm].dollar_threshold


def test_the_opening_values_are_those_that_were_given():
    given = shared("parameters.toml").read_bytes()
    assert tomllib.loads(given.decode())["gsd"]["var"]["confidence"] == 0.99
    read = read_parameters(given, "parameters.toml", 2026)
    assert {str(v) for v in read.versions} == {str(v) for v in edition_values(2026).versions}


@pytest.mark.parametrize("division", DIVISIONS)
@pytest.mark.slow
def test_every_form_starts_from_exactly_the_values_in_force(desk, division):
    for key, schedule in schedules_of(division).items():
        if not issubclass(schedule, Declaration):
            assert "These are the same values as before" in text_of(propose(desk, division, key)), key


def test_a_version_holds_from_its_date_and_the_approver_sees_the_diff_and_the_notice(desk):
    propose(desk, "GSD", "intraday_mtm", dollar_threshold="2,000,000")
    seen = text_of(desk.browser(desk.approver).get(url_of(Proposal.objects.get())))
    assert (
        "Dollar threshold $1,000,000.00 $2,000,000.00 Changed from SR-FICC-2025-005 Yes" in seen
        and "Draft notice" in seen
    )
    assert threshold_on("2026-03-03") == 1_000_000
    approvals.approve(desk.approver, Proposal.objects.get())
    assert (threshold_on("2026-03-02"), threshold_on("2026-03-03")) == (1_000_000, 2_000_000)


@pytest.mark.parametrize(
    ("schedule", "typed", "earliest", "notices"),
    [
        ("asset_groups", {"groups-0-basis": "on"}, "2026-03-13", 1),
        ("asset_groups", {"groups-0-threshold": 0.5}, "2026-03-07", 0),
        ("mla", {"method": "excess_amount"}, "2026-03-09", 1),
        ("mla", {"proportion": 0.9}, "2026-03-07", 0),
        ("timetable", {"every_minutes": 10}, "2026-03-09", 1),
        ("volatile_market", {"until": "2026-03-20"}, "2026-03-09", 1),
    ],
)
@pytest.mark.slow
def test_the_notice_period_from_a_friday(desk, schedule, typed, earliest, notices):
    desk.at("2026-03-06 10:00")
    too_soon = day(earliest).replace(day=day(earliest).day - 1)
    assert f"The earliest date that works is {earliest}" in text_of(
        propose(desk, "GSD", schedule, effective=too_soon, rationale="As in SR-FICC-2027-001.", **typed)
    )
    proposal = approved(desk, "GSD", schedule, effective=earliest, rationale="As in SR-FICC-2027-001.", **typed)
    if proposal.needs_senior:
        approvals.approve(desk.senior, proposal)
    assert Notice.objects.count() == notices


def test_a_proposal_approved_too_late_is_refused_with_the_date_that_works(desk):
    propose(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000)
    desk.at("2026-03-03 08:00")
    with pytest.raises(Refusal, match="earliest date that works is 2026-03-04"):
        approvals.approve(desk.approver, Proposal.objects.get())
    assert not Notice.objects.exists()


def test_a_proposal_whose_base_has_changed_cannot_be_approved(desk):
    propose(desk, "GSD", "mla", proportion=0.9, effective="2026-03-20")
    first = Proposal.objects.get()
    approved(desk, "GSD", "mla", basis_coefficient=0.6)
    with pytest.raises(Conflict, match="has since changed"):
        approvals.approve(desk.approver, first)


def test_gap_risk_needs_a_study_or_a_reason(desk):
    assert "needs an impact study of 12 months" in text_of(
        propose(desk, "NSCC", "gap_risk", first_haircut=12, no_study="")
    )
    assert propose(desk, "NSCC", "gap_risk", first_haircut=12, no_study="", as_draft=1).status_code == 302
    assert Proposal.objects.get().status == "draft"


def test_only_a_version_not_yet_in_force_can_be_withdrawn_with_a_notice(desk):
    stored = approved(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000, effective="2026-03-05").versions.get()
    with pytest.raises(Conflict, match="already in force"):
        changes.propose_closing(desk.analyst, versions.line_of("GSD", "mla")[0], "No.")
    approvals.approve(desk.approver, changes.propose_closing(desk.analyst, stored, "Not needed."))
    assert threshold_on("2026-03-05") == 1_000_000
    assert [notice.reference for notice in Notice.objects.all()] == ["GSD-2026-002", "GSD-2026-001"]


def test_a_volatile_market_catches_more_until_it_is_ended(desk):
    desk.open_book()
    stored = approved(desk, "GSD", "volatile_market").versions.get()
    assert desk.move("2026-03-03 09:15", 99.7).amount == 300_000
    desk.browser(desk.analyst).post(url_of(stored, "end"), {"last_day": "2026-03-03", "reason": "Calm again."})
    approvals.approve(desk.approver, Proposal.objects.first())
    assert [len(versions.timeline().on("GSD", day(d)).every(VolatileMarket)) for d in ("2026-03-03", "2026-03-04")] == [
        1,
        0,
    ]
    assert Notice.objects.first().subject == "Ended: Volatile market declared"


def test_a_special_charge_names_a_real_portfolio_and_is_charged_once_approved(desk):
    desk.open_book()
    entry = {"account": "alder-s", "amount": "250,000", "until": "2026-03-03"}
    assert "name one" in text_of(propose(desk, "GSD", "special", **entry))
    approved(desk, "GSD", "special", participant="FUND", **entry)
    desk.at("2026-03-03 18:00")
    desk.deliver(**cycle("2026-03-03"))
    assert desk.run()[0].totals["special"] == 25_000_000 and not Notice.objects.exists()


def test_staff_can_add_and_remove_a_closure_with_approval(desk):
    for change in (
        SpecialDay(day("2027-03-26"), "Open Good Friday", False),
        SpecialDay(day("2026-03-03"), "Storm", True),
    ):
        before = closures.calendars()["GSD"].is_business_day(change.day)
        approvals.approve(desk.approver, closures.propose(desk.analyst, "bond", change, "As announced."))
        assert (before, closures.calendars()["GSD"].is_business_day(change.day)) == (change.closed, not change.closed)
    assert closures.calendars()["NSCC"].is_business_day(day("2026-03-03"))


def test_a_yearly_review_falls_due_on_the_dashboard_and_recording_it_is_audited(desk):
    desk.at(f"{ScheduleVersion.objects.first().created_at.year + 2}-01-15 10:00")
    browser = desk.browser(desk.analyst)
    assert "Yearly review of NSCC Bid-ask spread" in text_of(browser.get("/admin/"))
    browser.post(staff_url("review_schedule", "NSCC", "bid_ask"), {"finding": "The rates stand."})
    assert "Yearly review of NSCC" not in text_of(browser.get("/admin/"))
    assert AuditEvent.objects.get(action="schedule.reviewed").reason == "The rates stand."


def test_the_monthly_report_has_each_value_its_source_and_the_months_changes(desk):
    approved(desk, "GSD", "mla", proportion=0.9)
    workbook = desk.browser(desk.viewer).get(staff_url("parameter_report", month="2026-03", export="xlsx")).content
    coverage, changed, values = (grid.cells.drop("_row").rows() for grid in open_grids(workbook, "report.xlsx"))
    assert [row[0] for row in coverage[1:]] == list(DIVISIONS)
    assert changed[1][1:] == ("GSD", "MLA Charge", "Proportion", "1", "0.9")
    assert ("GSD", "MLA Charge", "Proportion", "0.9", "Illustrative", "yes", None, "no") in values
    assert ("GSD", "VaR Charge", "Confidence", "99%", "Filing SR-FICC-2025-005", "no", None, "no") in values


def test_a_special_charge_from_today_marks_the_cycle_that_has_run(desk):
    desk.open_book()
    entry = {"account": "ALDER-D", "amount": "250000", "effective": "2026-03-02", "until": "2026-03-06"}
    approved(desk, "GSD", "special", **entry)
    assert desk.run()[0].totals["special"] == 25_000_000


def test_a_new_closure_marks_the_cycle_that_must_now_charge_for_the_holiday(desk):
    desk.open_book()
    storm = SpecialDay(day("2026-03-04"), "Storm", True)
    approvals.approve(desk.approver, closures.propose(desk.analyst, "bond", storm, "Announced."))
    assert desk.run()[0].totals["holiday"] > 0


def test_an_edited_notice_follows_the_date_of_its_revised_draft(desk):
    propose(desk, "GSD", "intraday_mtm", dollar_threshold=2_000_000, effective="2026-03-10", as_draft=1)
    draft = Proposal.objects.get()
    desk.browser(desk.analyst).post(staff_url("edit_notice", draft.pk), {"subject": "Up", "body": "From 2026-03-10."})
    draft.refresh_from_db()
    changes.draft(desk.analyst, replace(changes.proposed(draft), effective=day("2026-03-17")), "Later.", revising=draft)
    assert draft.payload["notice"]["body"] == "From 2026-03-17."
