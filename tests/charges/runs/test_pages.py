import re

import pytest
from playwright.sync_api import expect

from charges.engine.catalogue import components_of
from charges.runs.models import current
from margin_admin.pages.links import staff_url
from tests.books import CASES, shared
from tests.desk import sign_in, text_of


def test_real_market_from_upload_to_one_component_in_chromium(transactional_db, desk, live_server, page):
    book = shared("books/real-market")
    desk.at("2026-09-30 18:00")
    sign_in(page, live_server.url, "analyst")
    page.get_by_role("link", name="Upload").first.click()
    page.get_by_label("Files").set_input_files(sorted(book.iterdir()))
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Store this").click()
    page.get_by_role("link", name="See the runs").click()
    page.get_by_role("link", name="Start a run").click()
    page.get_by_label("Run", exact=True).select_option("close")
    page.get_by_label("Date").fill("2026-03-24")
    page.get_by_role("button", name="Start").click()
    expect(page.get_by_role("heading", name="Waiting for a worker")).to_be_visible()
    desk.work()
    for name in (" ALDER", "^ALDER-S", " FUND1", "^Filtered VaR"):  # the first appears when the page refreshes itself
        page.get_by_role("main").get_by_role("link", name=re.compile(f"{name}$")).last.click()
    expect(page.get_by_text("= $218,346,688.51")).to_be_visible()
    expect(page.locator("canvas")).to_be_visible()


def test_higher_of_lists_who_why_and_until_when(desk):
    desk.deliver_book(CASES / "higher-of")
    browser = desk.browser(desk.viewer)
    seen = text_of(browser.get(staff_url("higher_of", date="2025-12-10")))
    assert "X ALDER-S Its obligations exceeded the Daily Liquidity Need on 2025-11-03" in seen
    assert "$100,000,000,000.00 $80,000,000,000.00 2025-12-10" in seen and "ALDER-A" not in seen
    assert "X ALDER-S" not in text_of(browser.get(staff_url("higher_of", date="2025-12-11")))


@pytest.mark.slow
def test_every_components_workings_add_up_to_its_amount(desk):
    desk.deliver_book(shared("books/real-market"))
    desk.run()
    browser = desk.browser(desk.viewer)
    for division, account, participant in (("GSD", "ALDER-S", "FUND1"), ("NSCC", "ALDER-E", "")):
        run = current(division=division).get()
        amounts = dict(run.charges.filter(account=account, participant=participant).values_list("component", "amount"))
        for name in set(components_of(division, "cycle")) - {"stress_buffer", "waived"}:  # edition 2026, and no waiver
            seen = text_of(
                browser.get(staff_url("figures", run.pk, account=account, participant=participant, component=name))
            )
            shown = f"${amounts.get(name, 0):,.2f}"
            assert f"= {shown}" in seen and "{" not in seen
            if name in ("mla", "simulated_var", "filtered_var", "spread_risk", "bid_ask") and name in amounts:
                assert re.search(rf"Total [^A-Z]*{re.escape(shown)}", seen), name
