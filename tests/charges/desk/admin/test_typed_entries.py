"""Editing a relationship or a scenario changes that one, and makes no other."""

import pytest

from charges.desk.deliveries import withdrawal
from charges.feeds.models import Delivery
from charges.feeds.selection.scenarios import own_scenarios
from charges.feeds.store import records
from charges.feeds.store.book import current_book
from margin_admin.errors import Refusal
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import staff_url, url_of
from members.models import Relationship
from tests.desk import text_of

FEBRUARY, MARCH, APRIL = (
    ("2026-02-01", "2026-02-28"),
    ("2026-03-01", "2026-03-31"),
    ("2026-04-01", "2026-04-30"),
)


def given(desk, *spans):
    desk.open_book()
    rows = [{"account": "ALDER-S", "participant": "NEW", "start": start, "end": end} for start, end in spans]
    desk.deliver(members="member,name,kind\nNEW,Sample Fund,sponsored", relationships=rows)


def periods():
    assert list(records.discrepancies(current_book().reference)) == []
    stored = Relationship.objects.filter(participant="NEW")
    return [(str(each.start or ""), str(each.end or "")) for each in stored]


def edit(desk, start, end):
    url = staff_url("enter", "relationships", key=Relationship.objects.filter(participant="NEW")[0].pk)
    page = desk.browser(desk.analyst).post(url, {"start": start, "end": end, "reason": "The wrong month."})
    assert page.status_code == 302, text_of(page)
    return Proposal.objects.first()


@pytest.mark.parametrize("before", [[FEBRUARY], [("", "2026-02-28")], [FEBRUARY, MARCH]])
def test_a_period_that_is_edited_into_another_month_is_one_period_until_that_is_withdrawn(desk, before):
    given(desk, *before)
    asked = edit(desk, *MARCH)
    assert "Periods that it replaces" in text_of(desk.browser(desk.approver).get(url_of(asked)))
    approvals.approve(desk.approver, asked)
    assert periods() == [MARCH]
    approvals.approve(desk.approver, withdrawal.request(desk.analyst, Delivery.objects.get(proposal=asked), "No."))
    assert periods() == before


def test_an_edit_leaves_the_other_periods(desk):
    given(desk, FEBRUARY, APRIL)
    approvals.approve(desk.approver, edit(desk, "2026-02-01", "2026-02-20"))
    assert periods() == [("2026-02-01", "2026-02-20"), APRIL]


def test_the_second_of_two_edits_of_one_period_adds_none(desk):
    given(desk, FEBRUARY)
    first, second = edit(desk, *MARCH), edit(desk, *APRIL)
    approvals.approve(desk.approver, first)
    with pytest.raises(Refusal):
        approvals.approve(desk.approver, second)
    assert periods() == [MARCH]


def enter(desk, name, moves, editing="", **more):
    form = {"name": name, "reason": "Plausible.", "moves-TOTAL_FORMS": len(moves), "moves-INITIAL_FORMS": 0}
    for place, (factor, bps) in enumerate(moves):
        form |= {f"moves-{place}-factor": factor, f"moves-{place}-bps": bps}
    return desk.browser(desk.analyst).post(staff_url("enter_scenario", scenario=editing), form | more)


def scenarios():
    return {each.name: [row[:2] for row in each.rows()] for each in own_scenarios(current_book())}


@pytest.mark.parametrize("name", ["Oil shock", "Total", "Notes", "Rout: the long end", "Shock:", "Total loss", "# 1"])
@pytest.mark.parametrize("moves", [[("2 Yr", 50), ("10 Yr", "")], [("10 Yr", ""), ("2 Yr", 50)]])
def test_a_row_with_no_move_is_refused_whatever_the_scenario_is_called(desk, name, moves):
    assert "10 Yr has no move" in text_of(enter(desk, name, moves)).replace("'", "")
    assert scenarios() == {}


def test_a_new_name_makes_a_copy_only_when_asked(desk):
    enter(desk, "Rout", [("2 Yr", 50)])
    assert "cannot be renamed" in text_of(enter(desk, "Big rout", [("2 Yr", 90)], editing="Rout"))
    assert "already a scenario Rout" in text_of(enter(desk, "ROUT", [("2 Yr", 90)]))
    assert "already a scenario Rout" in text_of(enter(desk, "Ro\N{ZERO WIDTH SPACE}ut", [("2 Yr", 90)]))
    enter(desk, "Big rout", [("2 Yr", 90)], editing="Rout", as_a_copy="on")
    assert scenarios() == {"Rout": [("2 Yr", 50)], "Big rout": [("2 Yr", 90)]}


def test_an_approver_sees_the_move_that_an_edit_removes(desk):
    enter(desk, "Rout", [("2 Yr", 50), ("10 Yr", 70)])
    desk.open_book()
    enter(desk, "Rout", [("2 Yr", 60)], editing="Rout")
    page = desk.browser(desk.approver).get(url_of(Proposal.objects.first()))
    (removed,) = [block for block in page.context["blocks"] if getattr(block, "title", "") == "Moves that it removes"]
    assert [list(row[:3]) for row in removed.rows] == [["Rout", "10 Yr", 70]]


def test_the_second_of_two_new_scenarios_of_one_name_does_not_replace_the_first(desk):
    desk.open_book()
    enter(desk, "Rout", [("2 Yr", 50)])
    enter(desk, "rout", [("10 Yr", 5)])
    second, first = Proposal.objects.all()
    approvals.approve(desk.approver, first)
    with pytest.raises(Refusal):
        approvals.approve(desk.approver, second)
    assert scenarios() == {"Rout": [("2 Yr", 50)]}
