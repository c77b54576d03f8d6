from decimal import Decimal

from charges.calls.models import Uncalled
from charges.calls.relief import waivers
from charges.runs.models import current
from margin_admin.governance import approvals
from margin_admin.pages.links import url_of
from tests.charges.calls.test_stories import shares
from tests.desk import REFERENCE, text_of


def test_a_check_at_nscc_is_scheduled_calls_and_takes_relief(desk, verdict):
    desk.deliver(
        "edition = 2027",
        members=REFERENCE["members"],
        accounts="account,member,division,type\nALDER-N,ALDER,NSCC,cns",
        securities="security,type,category,diversified\nACME,etf,etp_fixed_income,yes",
        deposits="as_of,account,amount\n2026-03-02,ALDER-N,25000000",
        **shares("2026-03-02", 1_000_000, 100),
    )
    desk.run()
    desk.at("2026-03-03 09:44")
    desk.tick()
    desk.deliver(prices="as_of,security,price\n2026-03-03 09:45,ACME,95")
    desk.wait(1)
    assert (desk.call.division, desk.call.owed) == ("NSCC", 5_000_000)
    assert "80% of $5,000,000.00, the Volatility Charge" in text_of(desk.browser(desk.viewer).get(url_of(desk.call)))
    asked = waivers.request_relief(desk.analyst, desk.call, "trade_error", "Booked twice.", Decimal(1_000_000))
    approvals.approve(desk.approver, asked.proposal)
    desk.deliver(prices="as_of,security,price\n2026-03-03 10:00,ACME,95")
    desk.wait(15)
    assert current().count() == 3 and desk.call.owed == 1_000_000
    assert "Approved relief" in Uncalled.objects.get().reason and verdict()[0] == 0

    desk.at("2026-03-05 09:46")  # the first close's loss will be known tonight
    desk.deliver(prices="as_of,security,price\n2026-03-05 09:45,ACME,95")
    assert "ALDER-N" in text_of(desk.browser(desk.viewer).get("/admin/members/member/ALDER/change/"))
