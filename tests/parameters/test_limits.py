"""A new version is held to limits that a stored one is not."""

import datetime as dt

import pytest

from margin_admin.errors import Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.pages.links import staff_url
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters import changes, versions
from parameters.schedules import schedules_of
from parameters.schedules.base import LARGEST
from parameters.schedules.display import row_type, type_of
from parameters.schedules.files import edition_values
from parameters.schedules.limits import limit_on, slips
from parameters.schedules.rules.intraday import GsdIntradayMtm
from parameters.schedules.timeline import Version
from tests.desk import text_of
from tests.parameters.forms import approved, propose

NO_VALUES = {"dollar_threshold": "", "percent_threshold": "", "ignore_coverage": False}


def fields(model):
    for name in model.model_fields:
        if row := row_type(model, name):
            yield from fields(row)
        else:
            yield model, name


def test_every_figure_but_an_amount_has_a_ceiling():
    every = {each for division in DIVISIONS for model in schedules_of(division).values() for each in fields(model)}
    unbounded = []
    for model, name in every:
        about = model.about(name)
        is_a_figure = type_of(model, name)[0] in (int, float) and about.unit != Unit.DOLLARS
        if is_a_figure and about.at_most == LARGEST and not about.below and not limit_on(model, name).at_most:
            unbounded.append(f"{model.__name__}.{name}")
    assert unbounded == []


@pytest.mark.parametrize("edition", [2026, 2027])
def test_the_editions_are_within_the_limits(edition):
    assert [fault for version in edition_values(edition).versions for fault in slips(version.values)] == []


@pytest.mark.parametrize(
    ("schedule", "typed", "words"),
    [
        ("GSD.intraday_mtm", {"coverage_target": 990}, "Coverage target must be at most 100%, not 990%."),
        ("GSD.volatile_market", {"coverage_target": 990}, "Coverage target must be at most 100%, not 990%."),
        ("GSD.volatile_market", NO_VALUES, "A volatile market with no values would change nothing."),
        ("GSD.var", {"confidence": 0.99}, "Confidence must be at least 90%, not 0.99%."),
        ("GSD.var", {"lookback_days": 10}, "Look-back must be at least 250"),
        ("GSD.var", {"decay": "0.097"}, "Decay must be at least 0.5"),
        ("GSD.var", {"stress_start": "2028-09-01", "stress_end": "2029-09-01"}, "has no scenarios yet"),
        ("GSD.calls", {"pay_minutes": 1}, "Time to pay must be at least 15"),
        ("GSD.calls", {"late_minutes": 7, "effective": "2062-03-10"}, "2062-03-10 is over two years away."),
        ("GSD.volatile_market", {"until": "2062-03-10"}, "to 2062-03-10 is over a year."),
        ("GSD.volatile_market", {"dollar_threshold": 250_000_000}, "is looser than the usual $1,000,000"),
        ("MBSD.volatile_market", {"percent_threshold": 90}, "of 90% is looser than the usual"),
        ("GSD.volatile_market", {"coverage_target": "0.99"}, "of 0.99% is looser than the usual"),
        ("GSD.calls", {"close_starts": "05:00"}, "Close cycle starts must be at least 12:00 New York"),
        ("GSD.tolerances", {"least_price_move": 9}, "“Any price may move by” must be at most “No price may"),
        ("GSD.timetable", {"morning_to": "08:00"}, "from “Morning from” to “At month end, to”"),
        ("GSD.collateral", {"cash_share": 90}, "“Cash minimum, as a share of the requirement” must be at most “Min"),
        ("NSCC.fails", {"tiers-1-rate": 150}, "Tiers, row 2: Rate must be at most 100%, not 150%."),
        ("NSCC.bid_ask", {"bps-0-rate": 20_000}, "Rates must be at most 10,000 bps"),
    ],
)
def test_the_form_refuses_a_slip_in_its_own_words(desk, schedule, typed, words):
    assert words in text_of(propose(desk, *schedule.split("."), **typed))
    assert not Proposal.objects.exists()


def adjust(desk, first, last):
    return propose(desk, "GSD", "blackout_period", account="ALDER-D", amount=-1_000_000, effective=first, until=last)


def test_an_amount_that_is_declared_twice_counts_once(desk):
    desk.open_book()
    for _ in range(2):
        adjust(desk, "2026-03-03", "2026-03-10")
    second, first = Proposal.objects.all()
    approvals.approve(desk.approver, first)
    with pytest.raises(Refusal, match="would count twice"):
        approvals.approve(desk.approver, second)
    assert "would count twice" in text_of(adjust(desk, "2026-03-10", "2026-03-20"))
    assert adjust(desk, "2026-03-11", "2026-03-20").status_code == 302


def test_a_volatile_market_is_announced_once_and_can_be_prolonged(desk):
    approved(desk, "GSD", "volatile_market", until="2026-03-10")
    assert "already declared" in text_of(propose(desk, "GSD", "volatile_market", until="2026-03-10"))
    assert propose(desk, "GSD", "volatile_market", until="2026-03-17").status_code == 302


@pytest.mark.parametrize("field", ["senior_threshold", "senior_returns"])
@pytest.mark.parametrize(("amount", "status"), [(10**12, "pending"), (1000, "approved")])
def test_one_approver_cannot_raise_the_amount_that_needs_two(desk, field, amount, status):
    assert approved(desk, "GSD", "calls", **{field: amount}).status == status


def test_a_file_is_refused_for_what_means_nothing(desk):
    with pytest.raises(Refusal, match=r"gsd.intraday_mtm.coverage_target.*at most 100%"):
        desk.deliver("[gsd.intraday_mtm]\ncoverage_target = 99")


def slipped():
    values = changes.base_of("GSD", GsdIntradayMtm).values | {"coverage_target": 9.9}
    return GsdIntradayMtm.read(values)


def test_a_stored_slip_still_runs_and_can_be_put_right(desk):
    desk.open_book()
    versions.store(COMMAND_LINE, Version("GSD", slipped(), dt.date(2026, 3, 3)), versions.Origin.IMPORTED)
    assert desk.move("2026-03-03 10:00", 100).status == "succeeded"
    assert propose(desk, "GSD", "intraday_mtm", coverage_target=99).status_code == 302


def test_a_slip_that_an_earlier_release_drafted_goes_no_further(desk):
    payload = Version("GSD", slipped(), dt.date(2026, 3, 10)).as_json() | {"notice": None, "no_study": ""}
    draft = approvals.draft(desk.analyst, changes.NEW_VERSION, "A slip", "Why.", payload)
    with pytest.raises(Refusal, match="at most 100%"):
        approvals.submit(desk.analyst, draft)


@pytest.mark.parametrize(("closes_at", "is_taken"), [("02:00", False), ("23:00", False), ("14:00", True)])
def test_an_early_close_is_within_the_trading_day(desk, closes_at, is_taken):
    browser = desk.browser(desk.analyst)
    url = staff_url("change_calendar")
    form = {"market": "bond", "day": "2026-03-20", "hours": "early", "name": "A storm", "rationale": "Why."}
    page = browser.post(url, form | {"closes_at": closes_at})
    assert Proposal.objects.exists() == is_taken
    assert is_taken or "An early close must be from 10:00 and before 17:00" in text_of(page)


@pytest.mark.parametrize(
    ("key", "candidates", "words"),
    [
        ("gap_haircuts", "2, 10", "Largest name's haircut must be at least 5%"),
        ("gap_risk", "10, 40", "Concentration threshold must be at most 30%"),
        ("balanced_floor", "1, 7", "“Balanced floor” must be at most “Directional floor”"),
        ("mla", "-1", "Threshold must be at least 0"),
    ],
)
def test_a_candidate_out_of_bounds_is_refused_on_the_form(desk, key, candidates, words):
    form = {"division": "NSCC", "first": "2026-01-02", "last": "2026-03-02", "candidates": candidates}
    assert text_of(desk.browser(desk.analyst).post(staff_url("calibrate", key), form)).count(words) == 1
