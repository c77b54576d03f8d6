import datetime as dt
import os
import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect

from charges.demo.data.book import demo_book
from charges.demo.story import PASSWORD
from charges.engine.catalogue import LABELS
from charges.feeds.checking import check
from margin_admin.clock import NEW_YORK, AsOf
from tests.charges.demo.tour import Tourist
from tests.desk import sign_in
from tests.outside import ROOT, until

DEMO_PAGES = {"move", "tour", "tour/next", "tour/leave"}
WHO_MAY_OPEN = {
    None: set(),
    "administrator": set(),
    "member": {"tour/next", "tour/leave"},
    "viewer": DEMO_PAGES - {"move"},
    "analyst": DEMO_PAGES,
    "approver": DEMO_PAGES,
    "senior-approver": DEMO_PAGES,
}


def set_the_clock(store, new_york_time):
    """By default an afternoon, when GSD's last cycle is later than the other divisions'."""
    ahead = dt.datetime.fromisoformat(new_york_time).replace(tzinfo=NEW_YORK) - dt.datetime.now(dt.UTC)
    (store.folder / "clock").write_text(str(ahead.total_seconds()))
    store.env |= {"PYTHONPATH": str(ROOT / "tests/operations/shifted"), "TEST_CLOCK_FILE": str(store.folder / "clock")}


@pytest.mark.outside
def test_the_demo_has_every_charge_a_desk_with_work_on_it_and_a_tour(store, page):
    store.env["DATABASE_URL"] = "postgresql://127.0.0.1:1/real"  # which it must leave alone
    set_the_clock(store, os.environ.get("DEMO_AT", "2026-03-24 14:16"))
    url = store.serve("demo")
    printed = store.server.log.read_text()
    assert "Making the store…" in printed and "Running 30 Business Days…" in printed
    assert all(role in printed for role in ("Viewer", "Analyst", "Senior approver", "Administrator", "Member", "Feed"))
    with closing(sqlite3.connect(store.home / "demo/margin.sqlite3")) as database:

        def column(query):
            return [value for (value,) in database.execute(query)]

        not_due = {"repo_collateral", "total_floor"}  # its repos have their collateral, and no total is below 0
        assert set(column("SELECT component FROM runs_charge")) == set(LABELS) - not_due
        assert (
            column("SELECT count(DISTINCT as_of) FROM runs_run WHERE as_of LIKE '%24:00:00' GROUP BY division")
            == [30] * 3
        )
        assert column("SELECT count(*) FROM members_member GROUP BY kind = 'direct'") == [200, 40]
        assert column("SELECT count(*) FROM calls_call WHERE division = 'NSCC' AND cause = 'check'")[0]
        assert column("SELECT status FROM studies_study WHERE kind = 'impact'") == ["finished"] * 5
        assert column("SELECT count(*) FROM calls_call WHERE status = 'review'")[0] > 1
        short_only_of_cash = "SELECT account_id FROM runs_requirement WHERE cash_short > 0 AND deposit > requirement"
        assert "M01-MBSD" in column(short_only_of_cash)

        closed = column("SELECT DISTINCT status FROM calls_call WHERE cause = 'cycle' AND closed_at IS NOT NULL")
        assert "paid" in closed and "cancelled" not in closed
        assert sorted(set(column("SELECT status FROM bank_bankentry"))) == ["matched", "waiting"]
        assert database.execute("SELECT breaks, unmatched FROM bank_reconciliation").fetchall() == [(0, 1)]

        until(lambda: column("SELECT 1 FROM governance_alert WHERE key LIKE 'stress GSD %'"), what="the stress alert")

        sign_in(page, url, "approver", PASSWORD)
        expect(page.get_by_role("link", name="reduce to")).to_be_visible()
        before = column("SELECT max(id) FROM calls_call")[0]
        page.get_by_role("button", name="Play the next market move").click()
        expect(page.get_by_text("basis points")).to_be_visible()
        until(lambda: column("SELECT max(id) FROM calls_call")[0] > before, what="the move's calls")

        page.goto(f"{url}/admin/")
        Tourist(page).take_the_tour()
        for role, allowed in WHO_MAY_OPEN.items():
            page.context.clear_cookies()
            if role:
                sign_in(page, url, role, PASSWORD)
            answers = {name: page.request.get(f"{url}/admin/demo/{name}/", max_redirects=0) for name in DEMO_PAGES}
            assert {name for name, answer in answers.items() if answer.status == 200} == allowed, role
    assert not (store.home / "margin.sqlite3").exists()


def test_the_demos_pages_are_not_on_a_real_desk(desk):
    browser = desk.browser(desk.analyst)
    assert {browser.post(f"/admin/demo/{name}/").status_code for name in DEMO_PAGES} == {404}


@pytest.mark.parametrize("moment", ["2026-03-08 03:00", "2026-07-03 12:30", "2027-01-04 00:01", "2028-02-29 23:58"])
@pytest.mark.slow
def test_its_book_is_sound_and_ends_before_any_moment(moment):
    now = AsOf.parse(moment)
    checked = check(demo_book(now))
    assert max(checked.dated[feed]["as_of"].max() for feed in ("positions", "prices")) < now.stamp
