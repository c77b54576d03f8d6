"""What the edition's page says along the way to adopting it."""

import datetime as dt

from margin_admin.governance import approvals
from margin_admin.pages.links import staff_url, url_of
from parameters import editions
from tests.desk import text_of


def test_it_says_what_would_have_no_effect_and_what_is_left_to_do(desk):
    desk.open_book()
    analyst = desk.browser(desk.analyst)
    seen = text_of(analyst.get(staff_url("edition", 2027)))
    assert "Where VaR comes from the var feed" in seen
    assert "Study its impact at GSD" in seen and "Study its impact at MBSD" not in seen

    editions.draft(desk.analyst, 2027, dt.date(2026, 4, 1), "It is recommended.")
    editions.submit(desk.analyst, 2027)
    assert "have been submitted, and await approval" in text_of(analyst.get(staff_url("edition", 2027)))

    first, second, *others = approvals.awaiting(desk.approver)
    page = desk.browser(desk.approver).post(url_of(first, "approve"), follow=True)
    assert f'href="{url_of(second)}">Next request ({1 + len(others)} waiting)' in page.text
    assert "Will be as in the edition" in text_of(analyst.get(staff_url("edition", 2027)))


def test_a_change_of_method_has_a_days_notice(desk):
    desk.open_book()
    seen = text_of(desk.browser(desk.analyst).get(staff_url("edition", 2027)))
    assert "GSD Holiday Charge Method Every holiday Market open 1 Business Day" in seen
