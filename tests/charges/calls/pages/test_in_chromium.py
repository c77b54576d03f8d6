from playwright.sync_api import expect

from tests.desk import sign_in


def test_from_a_price_move_to_a_reduced_call_paid_and_audited(transactional_db, desk, live_server, page, mail_server):
    def click(name, role="link"):
        page.get_by_role(role, name=name).first.click()

    desk.open_book()
    desk.at("2026-03-03 09:00")
    desk.tick()
    desk.at("2026-03-03 09:15")
    desk.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,98")
    desk.tick()

    sign_in(page, live_server.url, "analyst")
    click("on ALDER-D")
    click("Ask to reduce")
    page.get_by_label("Reduce what is owed to").fill("$1,200,000")
    page.get_by_label("Reason").select_option("price_error")
    page.get_by_label("Finding").fill("A second source has 98.8.")
    page.get_by_label("Evidence").set_input_files({"name": "quote.txt", "mimeType": "text/plain", "buffer": b"98.8"})
    click("Ask to reduce", "button")
    expect(page.get_by_text("Nobody can decide their own request")).to_be_visible()
    expect(page.get_by_role("button", name="Approve")).to_have_count(0)
    desk.work()
    asked = mail_server.received[-1]
    assert "approver@house.example" in asked.recipients and "Approval wanted" in asked["Subject"]

    sign_in(page, live_server.url, "approver")
    click("reduce to $1,200,000.00")
    for shown in (
        "The three Parameter Breaks",
        "The positions that moved most",
        "A second source has 98.8.",
        "30 min left",
        "quote.txt",
    ):
        expect(page.get_by_text(shown).first).to_be_visible()
    click("Approve", "button")
    click("Yes, approve", "button")
    expect(page.get_by_text("Approved by approver")).to_be_visible()
    desk.work()
    assert [each["Subject"] for each in mail_server.received if each.recipients == ["margin@alder.example"]] == [
        f"GSD margin call {desk.call.pk}: $1,200,000.00 due 2026-03-03 10:15 New York"
    ]

    desk.at("2026-03-03 09:40")
    desk.deliver(deposits="as_of,account,amount\n2026-03-03 09:40,ALDER-D,11200000")
    page.get_by_role("link", name=str(desk.call), exact=True).first.click()
    expect(page.get_by_text("The deposit of 2026-03-03 09:40").first).to_be_visible()
    trail = page.get_by_role("group", name="Audit trail").locator("td:nth-child(3)")
    expect(trail).to_have_text(
        ["Call paid", "Call told", "Call notified", "Call relieved", "Call relief requested", "Call raised"]
    )
