from playwright.sync_api import expect

from charges.runs.models import current
from margin_admin.pages.links import staff_url
from margin_admin.units import Unit, show
from tests.charges.calls.cycle_waivers.morning import FINDING, PREMIUM, open_wild_morning, owed, required
from tests.desk import sign_in


def test_staff_waive_most_of_the_premium_for_all_of_nscc(transactional_db, desk, live_server, page):
    def click(name, role="link"):
        page.get_by_role(role, name=name).first.click()

    def sees(*texts):
        for text in texts:
            expect(page.get_by_text(text).first).to_be_visible()

    def row(*cells):
        found = page.get_by_role("row")
        for cell in cells:
            found = found.filter(has_text=cell)
        return found.first

    open_wild_morning(desk)
    still_owed = show(owed()[0] - 4_800_000, Unit.DOLLARS)
    still_required = show(required()["ALDER-N"] - 4_800_000, Unit.DOLLARS)

    sign_in(page, live_server.url, "analyst")
    page.goto(live_server.url + staff_url("figures", current().get().pk, account="ALDER-N", component=PREMIUM))
    click("Ask to waive")
    page.get_by_label("Share to waive").fill("80")
    page.get_by_label("For", exact=True).select_option("all")
    page.get_by_label("Reason").select_option("other")
    page.get_by_label("Finding").fill(FINDING)
    click("Ask to waive", "button")
    sees("It awaits two approvals", "Draft notice")

    for approver in ("approver", "senior"):
        sign_in(page, live_server.url, approver)
        click("Waive 80% of the Excess Capital Premium for all NSCC accounts")
        sees(still_required, still_owed)  # the rehearsal
        click("Approve", "button")
        click("Yes, approve", "button")
        sees(f"Approved by {approver}")
    desk.work()

    click("Waiver register")
    expect(row("80% of the Excess Capital Premium, for all NSCC accounts", "$5,800,000.00", "senior")).to_be_visible()
    click("Waiver 1")
    expect(row("ALDER-N", "$4,800,000.00")).to_be_visible()
    expect(row("BIRCH-N", "$1,000,000.00")).to_be_visible()

    assert owed() == [700_000, 0]
    api = desk.api(desk.viewer)
    charges = api.get(f"/api/v1/charges/?run={current().get().pk}&component=waived").json()["results"]
    assert {each["account"]: each["amount"] for each in charges} == {"ALDER-N": "-4800000.00", "BIRCH-N": "-1000000.00"}
    (entry,) = api.get("/api/v1/waivers/").json()["results"]
    assert (entry["amount"], entry["terms"]["notice"]) == ("5800000.00", "NSCC-2026-001")

    for member, premium, waived in (("birch", "1,250,000", "1,000,000"), ("alder", "6,000,000", "4,800,000")):
        sign_in(page, live_server.url, member)
        page.goto(f"{live_server.url}/portal/statement/?date=2026-03-02")
        expect(row("Excess Capital Premium", f"${premium}.00")).to_be_visible()
        expect(row("Waived", f"${waived}.00")).to_be_visible()
    page.goto(f"{live_server.url}/portal/")
    expect(row("ALDER-N", still_required, still_owed)).to_be_visible()

    page.context.clear_cookies()
    page.goto(f"{live_server.url}/notices/")
    click("NSCC-2026-001")
    sees("80% of the Excess Capital Premium is waived for all NSCC accounts")
