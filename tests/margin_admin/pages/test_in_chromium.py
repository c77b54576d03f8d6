"""Each kind of page, light and dark: no console error, no outside request, nothing serious for axe."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe

from charges.calls.relief import waivers
from charges.runs.models import current
from charges.studies.services import study_former_rule
from margin_admin.pages.links import list_url, staff_url, url_of
from margin_admin.pages.navigation import sidebar
from tests.desk import sign_in, text_of
from tests.parameters.forms import approved, day

pytestmark = pytest.mark.usefixtures("transactional_db")


def serious_faults(page, url):
    found = []
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        page.goto(url)
        only = {"resultTypes": ["violations"]} | ({"runOnly": ["color-contrast"]} if scheme == "dark" else {})
        violations = Axe().run(page, options=only).response["violations"]
        found += [
            (url, scheme, v["id"], v["nodes"][0]["html"]) for v in violations if v["impact"] in ("serious", "critical")
        ]
    if page.evaluate("document.documentElement.scrollWidth > innerWidth"):
        found.append((url, "wider than the window"))
    return found


def test_axe_finds_nothing_serious(called, live_server, page):
    request = waivers.request_relief(called.analyst, called.call, "other", "Why.").proposal
    notice = approved(called, "GSD", "intraday_mtm", dollar_threshold=2_000_000).notices.get()
    study = study_former_rule(called.analyst, "mla", day("2026-03-02"), day("2026-03-03"))
    called.work()
    cycle = current().last()
    visits = {
        None: ["/accounts/login/", "/schedules/?division=GSD", notice.get_absolute_url()],
        "approver": [
            "/admin/",
            list_url("calls_call"),
            url_of(request),
            url_of(called.call, "reduce"),
            staff_url("figures", cycle.pk, account="ALDER-D", component="mla"),
            staff_url("propose", "MBSD", "asset_groups"),
            staff_url("upload"),
            url_of(study),
        ],
        "alder": ["/portal/", "/portal/what-if/"],
    }
    faults = []
    for user, paths in visits.items():
        if user:
            sign_in(page, live_server.url, user)
        faults += [fault for path in paths for fault in serious_faults(page, live_server.url + path)]
    assert not faults


def test_the_keyboard_alone_releases_a_call_and_signs_out(called, live_server, page):
    def press_on(words):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate(
                "document.activeElement !== document.body && document.activeElement.innerText || ''"
            ).startswith(words):
                return page.keyboard.press("Enter")
        raise AssertionError(f"Tab never reaches {words}.")

    sign_in(page, live_server.url, "analyst")
    press_on("Skip to the page")
    with page.expect_navigation():
        press_on(str(called.call))
    press_on("Release to the member")
    with page.expect_navigation():
        press_on("Yes, release")
    assert called.call.status == "notified"
    press_on("analyst")
    press_on("Sign out")
    page.wait_for_url("**/accounts/login/")


def test_with_no_data_every_page_of_the_sidebar_opens_and_shows_no_raw_value(desk, rf):
    (request := rf.get("/")).user = desk.approver
    browser = desk.browser(desk.approver)
    for item in (item for group in sidebar(request) for item in group["items"]):
        response = browser.get(item["link"])
        assert response.status_code == 200 and not re.search(r"[{}]|\bNone\b(?![ .])|\bnan\b", text_of(response)), item
    assert "Getting to the first run" in text_of(browser.get("/admin/"))


def test_on_a_laptop_the_end_of_the_sidebar_can_be_reached(desk, live_server, page):
    sign_in(page, live_server.url, "viewer")
    page.locator("#nav-sidebar").get_by_role("link", name="Examiner's packs").click()
    page.wait_for_url(f"**{list_url('packs_pack')}")
    menu = page.locator(".ma-user").bounding_box()
    assert menu["y"] + menu["height"] <= page.viewport_size["height"]
