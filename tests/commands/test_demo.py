import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect

from charges.demo.book import demo_book
from charges.demo.story import PASSWORD
from charges.engine.catalogue import LABELS
from charges.feeds.checking import check
from margin_admin.clock import AsOf
from tests.desk import sign_in
from tests.outside import until


@pytest.mark.outside
def test_the_demo_has_every_charge_and_a_desk_with_work_on_it(store, page):
    store.env["DATABASE_URL"] = "postgresql://127.0.0.1:1/real"  # which it must leave alone
    url = store.serve("demo")
    printed = store.server.log.read_text()
    assert all(role in printed for role in ("Viewer", "Analyst", "Senior approver", "Administrator", "Member", "Feed"))
    with closing(sqlite3.connect(store.home / "demo/margin.sqlite3")) as database:

        def column(query):
            return [value for (value,) in database.execute(query)]

        assert set(column("SELECT component FROM runs_charge")) == set(LABELS)
        assert column("SELECT count(*) FROM runs_run WHERE as_of LIKE '%24:00:00' GROUP BY division") == [30] * 3
        assert column("SELECT count(*) FROM members_member GROUP BY kind = 'direct'") == [200, 40]
        assert column("SELECT count(*) FROM calls_call WHERE division = 'NSCC' AND cause = 'check'")[0]
        assert column("SELECT status FROM studies_study") == ["finished"] * 5
        assert column("SELECT count(*) FROM calls_call WHERE status = 'review'")[0] > 1

        sign_in(page, url, "approver", PASSWORD)
        expect(page.get_by_role("link", name="reduce to")).to_be_visible()
        before = column("SELECT max(id) FROM calls_call")[0]
        page.get_by_role("button", name="Play the next market move").click()
        expect(page.get_by_text("basis points")).to_be_visible()
        until(lambda: column("SELECT max(id) FROM calls_call")[0] > before, what="the move's calls")
    assert not (store.home / "margin.sqlite3").exists()


@pytest.mark.parametrize("moment", ["2026-03-08 02:30", "2026-07-03 12:30", "2027-01-04 00:01", "2028-02-29 23:58"])
@pytest.mark.slow
def test_its_book_is_sound_and_ends_before_any_moment(moment):
    now = AsOf.parse(moment)
    checked = check(demo_book(now))
    assert max(checked.dated[feed]["as_of"].max() for feed in ("positions", "prices")) < now.stamp
