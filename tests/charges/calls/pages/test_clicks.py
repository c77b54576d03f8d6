"""What the desk can do in how many clicks."""

import pytest
from playwright.sync_api import expect

from charges.calls.models import Call
from margin_admin.governance.models import Proposal
from tests.charges.calls.crowd import sixty_calls
from tests.desk import sign_in

COUNT = "addEventListener('click', (e) => e.isTrusted && (sessionStorage.clicks = Number(sessionStorage.clicks) + 1))"


@pytest.fixture
def dashboard(transactional_db, desk, live_server, page):
    """Opens it, and counts from there."""
    sixty_calls(desk)
    sign_in(page, live_server.url, "analyst")
    page.add_init_script(COUNT)

    def open_it():
        page.goto(f"{live_server.url}/admin/")
        page.evaluate("sessionStorage.clicks = 0")

    return open_it


def clicks(page):
    return int(page.evaluate("sessionStorage.clicks"))


def test_the_price_in_two_a_member_in_two_and_sixty_calls_released_in_four(dashboard, page):
    dashboard()
    page.get_by_role("group", name="What caused the open calls").get_by_role("link").first.click()
    expect(page.get_by_role("group", name="Latest prices")).to_contain_text("2026-03-03 09:1598−2%")
    assert clicks(page) <= 2

    dashboard()
    page.get_by_role("link", name="Members", exact=True).click()
    page.get_by_role("link", name="M07", exact=True).click()
    for part in ("Accounts", "Open calls", "Largest positions"):
        expect(page.get_by_role("group", name=part, exact=True)).to_contain_text("M07-47")
    assert clicks(page) == 2

    page.keyboard.press("/")
    page.keyboard.type("sample dealer 12\n")
    expect(page.get_by_role("heading", name="Sample Dealer 12 (M12)")).to_be_visible()

    dashboard()
    page.get_by_role("link", name="Review 60 calls").click()
    page.get_by_role("checkbox", name="Select all 60 that match").click()
    page.get_by_role("button", name="Release").click()
    page.get_by_role("button", name="Release 60 calls").click()
    expect(page.get_by_text("Released 60 calls")).to_be_visible()
    assert clicks(page) == 4 and Call.objects.filter(status="notified").count() == 60


def test_a_decision_is_in_view_and_asks_first(dashboard, page, live_server):
    dashboard()
    page.get_by_role("link", name="Review 60 calls").click()
    for place in range(2):
        page.get_by_role("checkbox", name="Select Call").nth(place).click()
    page.get_by_role("button", name="Ask for relief").click()
    page.get_by_label("Reason").select_option("trade_error")
    page.get_by_label("Finding").fill("Both were booked twice.")
    page.get_by_role("button", name="Ask for relief of 2 calls").click()
    expect(page.get_by_text("It awaits another person's approval")).to_be_visible()

    sign_in(page, live_server.url, "approver")
    page.get_by_role("link", name="Waive 2 calls: $6,340,000.00").click()
    approve, reject = (page.get_by_role("button", name=name, exact=True) for name in ("Approve", "Reject"))
    expect(approve).to_be_in_viewport()
    assert len({each.evaluate("(b) => getComputedStyle(b).backgroundColor") for each in (approve, reject)}) == 2
    approve.click()
    page.get_by_role("button", name="Go back").click()
    assert Proposal.objects.get().status == "pending"
    reject.click()
    expect(page.get_by_label("Comment, or the reason")).to_be_focused()
    page.get_by_label("Comment, or the reason").fill("The tickets differ.")
    reject.click()
    page.get_by_role("button", name="Yes, reject").click()
    expect(page.get_by_text("Rejected.").first).to_be_visible()
    assert Proposal.objects.get().closing_reason == "The tickets differ."

    page.goto(f"{live_server.url}/admin/studies/what-if/?account=M07-47")
    page.locator("[name=trades-0-security]").press_sequentially("bo")
    expect(page.locator("datalist option")).to_have_count(1)  # it starts with every name
    expect(page.locator("datalist option")).to_have_attribute("value", "BOND")
