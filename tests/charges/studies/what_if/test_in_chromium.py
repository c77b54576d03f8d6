from playwright.sync_api import expect

from margin_admin.pages.links import staff_url
from tests.desk import sign_in


def test_choosing_a_file_leaves_the_other_fields_alone(transactional_db, desk, live_server, page):
    desk.open_book()
    sign_in(page, live_server.url, "analyst")
    page.goto(live_server.url + staff_url("what_if", account="ALDER-D"))
    trades = {"name": "trades.csv", "mimeType": "text/csv", "buffer": b"security,quantity\nNOTE,5000000"}
    page.get_by_label("candidate trades").set_input_files(trades)
    expect(page.get_by_label("Account", exact=True)).to_have_value("ALDER-D")
    page.get_by_role("button", name="Compute").click()
    expect(page.get_by_text("Buy 5,000,000 NOTE")).to_be_visible()
