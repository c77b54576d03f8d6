"""What the edition's page says along the way to adopting it."""

from margin_admin.governance import approvals
from margin_admin.pages.links import staff_url
from parameters import adoption
from tests.desk import text_of

PAGE = "/admin/parameters/editions/2027/"


def test_it_says_what_would_have_no_effect_and_what_is_left_to_do(desk):
    desk.open_book()
    analyst = desk.browser(desk.analyst)
    seen = text_of(analyst.get(PAGE))
    assert "Where VaR comes from the var feed" in seen and "Draft the request" in seen
    assert "Study its impact at GSD" in seen and "Study its impact at MBSD" not in seen

    assert "Submit the request" in text_of(analyst.post(staff_url("draft_edition", 2027), follow=True))
    assert analyst.post(staff_url("draft_edition", 2027)).status_code == 409
    asked = {"effective": "2026-04-01", "rationale": "It covers more."}
    analyst.post(staff_url("submit_edition", 2027), asked)
    assert "has been submitted, and awaits approval" in text_of(analyst.get(PAGE))
    assert desk.browser(desk.second_analyst).post(staff_url("submit_edition", 2027), asked).status_code == 409

    proposal = adoption.open_request(2027)
    approvals.approve(desk.approver, proposal)
    approvals.approve(desk.senior, proposal)
    assert "has adopted edition 2027. The last of its changes takes effect on 2026-04-01" in text_of(analyst.get(PAGE))
    assert analyst.post(staff_url("submit_edition", 2027), asked).status_code == 409


def test_a_change_of_method_has_a_days_notice(desk):
    desk.open_book()
    seen = text_of(desk.browser(desk.analyst).get(PAGE))
    assert "GSD Holiday Charge Method Every holiday Market open 1 Business Day" in seen
