from playwright.sync_api import expect

from charges.runs.store.results import outcome_of
from margin_admin.pages.links import staff_url
from tests.desk import REFERENCE, cycle, sign_in


def groups_at(desk, day):
    desk.at(f"{day} 18:00")
    desk.deliver(**REFERENCE | cycle(day))
    return set(outcome_of(desk.run()[-1]).tables["mla_groups"]["group"])


def test_splitting_an_asset_group(transactional_db, desk, live_server, page, verdict):
    assert groups_at(desk, "2026-05-19") == {"UST_5_10", "UST_10_UP"}
    desk.at("2026-05-20 10:00")  # the Wednesday before Memorial Day
    sign_in(page, live_server.url, "analyst")
    page.goto(live_server.url + staff_url("schedule", "GSD", "asset_groups"))
    page.get_by_role("link", name="Propose a change").click()
    expect(page.get_by_label("Effective")).to_have_value("2026-05-28")
    page.fill("[name=groups-4-code]", "UST_10_20")
    page.fill("[name=groups-4-to_years]", "20")
    page.get_by_role("button", name="Add a row").click()
    page.select_option("[name=groups-11-type]", "treasury")
    new = {"code": "UST_20_UP", "from_years": "20", "volatility": "1.1", "threshold": "0.4", "volume": "30,000,000,000"}
    for name, value in (new | {"floor_rate": "0.4", "spread_rate": "0"}).items():
        page.fill(f"[name=groups-11-{name}]", value)
    page.get_by_label("Rationale").fill("The long end trades apart.")
    page.get_by_label("Effective").fill("2026-05-27")
    page.get_by_role("button", name="Submit for approval").click()
    expect(page.get_by_role("alert")).to_contain_text(
        "5 Business Days of notice. The earliest date that works is 2026-05-28"
    )
    page.get_by_label("Effective").fill("2026-05-28")
    page.get_by_role("button", name="Submit for approval").click()
    expect(page.get_by_text("Submitted for approval.")).to_be_visible()

    sign_in(page, live_server.url, "approver")
    page.get_by_role("link", name="GSD Asset groups, from 2026-05-28").click()
    page.get_by_role("button", name="Approve").click()
    page.get_by_role("button", name="Yes, approve").click()
    expect(page.get_by_text("Approved by approver")).to_be_visible()

    page.context.clear_cookies()
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{live_server.url}/schedules/")
    expect(page.get_by_role("group", name="Asset groups, from 2026-05-28")).to_contain_text("UST_20_UP")
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.get_by_role("link", name="Notice GSD-2026-001").click()
    expect(page.get_by_role("row", name="UST_20_UP: from")).to_contain_text("20 years")

    assert groups_at(desk, "2026-05-27") == {"UST_5_10", "UST_10_UP"}
    assert groups_at(desk, "2026-05-28") == {"UST_5_10", "UST_20_UP"}
    assert verdict()[0] == 0
