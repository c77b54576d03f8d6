from playwright.sync_api import expect

from tests.charges.bank.reconciliation.witnessed import CASH, Witnessed, wire
from tests.charges.desk.house import TUE, WED, M
from tests.desk import sign_in


def test_a_morning_from_two_breaks_to_reconciled(transactional_db, desk, live_server, page):
    house = Witnessed(desk)
    house.open()
    house.at(f"{TUE} 19:00")
    house.balance(TUE, 21 * M, "BIRCH-S")
    house.statement(TUE, CASH + M, wire(M, remittance="Margin", payer="Sample Dealer Birch"))
    house.at(f"{WED} 08:00")

    sign_in(page, live_server.url, "analyst")
    expect(page.locator("#nav-sidebar").get_by_role("link", name="Reconciliation")).to_contain_text("2")
    page.get_by_role("link", name="2 breaks").click()
    expect(page.get_by_role("heading", name="Not reconciled")).to_be_visible()
    expect(page.get_by_role("row", name="BIRCH-S's cash rose")).to_contain_text("1 day")
    page.get_by_role("link", name="Assign to BIRCH-S").click()
    page.get_by_role("button", name="Ask to assign").click()
    expect(page.get_by_text("It awaits another person's approval")).to_be_visible()
    page.locator("#nav-sidebar").get_by_role("link", name="Reconciliation").click()
    expect(page.get_by_role("link", name="BIRCH-S: awaits approval")).to_be_visible()

    house.approve()
    page.set_viewport_size({"width": 390, "height": 800})
    page.reload()
    expect(page.get_by_role("heading", name="Reconciled", exact=True)).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
