from decimal import Decimal

from charges.calls.relief import waivers
from margin_admin.governance import approvals
from margin_admin.pages.links import url_of
from tests.desk import cycle, text_of


def test_a_sponsored_account_that_is_tested_as_one_is_called_explained_and_relieved(desk, verdict):
    positions = cycle("2026-03-02")["positions"].replace("FUND,NOTE,1000000,", "FUND,NOTE,200000000,")
    desk.open_book(
        parameters="edition = 2027", positions=positions.replace("ALDER-D,,NOTE,100000000", "ALDER-D,,NOTE,1")
    )
    check = desk.move("2026-03-03 09:15", 99)
    assert (desk.call.portfolio, desk.call.owed) == ("ALDER-S", 2_000_000)
    asked = waivers.request_relief(desk.analyst, desk.call, "trade_error", "Booked twice.", Decimal(500_000))
    approvals.approve(desk.approver, asked.proposal)
    desk.move("2026-03-03 09:30", 99)
    assert desk.call.owed == 500_000 and verdict()[0] == 0
    assert "$2,000,000.00" in text_of(desk.browser(desk.viewer).get(url_of(desk.call)))
    for user, runs in [(desk.viewer, "/admin/runs/run/{}/figures/"), (desk.alder, "/portal/runs/{}/")]:
        for query in ("", "&component=intraday_mtm"):
            page = desk.browser(user).get(f"{runs.format(check.pk)}?account=ALDER-S{query}")
            assert "$2,000,000.00" in text_of(page)


def test_balances_in_the_hour_that_repeats_are_in_order(desk):
    desk.open_book()
    desk.at("2026-11-01 08:00")
    for as_of, amount in (("06:10Z", 13_000_000), ("05:30Z", 12_000_000), ("05:10Z", 11_000_000)):
        desk.deliver(deposits=f"as_of,account,amount\n2026-11-01T{as_of},ALDER-D,{amount}")
    assert desk.api(desk.analyst).get("/api/v1/ledgers/ALDER-D/").json()["held"] == "13000000.00"
