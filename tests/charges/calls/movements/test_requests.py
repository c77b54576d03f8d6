"""Deposits, returns and substitutions. ALDER-D has $500,000 of cash and $4,000,000 of BILL, worth $3,920,000."""

import pytest
from django.core import mail

from charges.calls.models import Movement
from charges.calls.movements import service
from margin_admin.errors import Conflict, Forbidden
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import staff_url, url_of
from tests.charges.calls.pledged import approved, ask, close, hold, open_with, standing
from tests.desk import text_of

CHANGE = "/portal/collateral/change/?account=ALDER-D"


@pytest.mark.parametrize(
    ("legs", "said"),
    [
        ({"BILL": -1_500_000}, r"\$50,000.00 short in total"),
        ({"CASH": -200_001}, r"\$1.00 short in cash"),
        ({"BILL": -3_500_000, "POOL": 9_000_000}, r"\$210,000.00 short in cash and Treasuries"),
        ({"POOL": -1}, r"has only \$0 of POOL"),
    ],
)
def test_nothing_goes_that_would_fail_a_test(rich, legs, said):
    with pytest.raises(Conflict, match=said):
        ask(rich.alder, **legs)
    assert not Proposal.objects.exists()


def test_the_staffs_own_return_of_excess_keeps_the_cash_minimum(rich):
    with pytest.raises(Conflict, match=r"At most \$200,000.00"):
        ask(rich.analyst, CASH=-200_001)


def test_the_tests_are_against_required_now(rich):
    rich.move("2026-03-03 09:15", 99)
    hold(rich, "2026-03-03 09:30", CASH=500_000, BILL=6_000_000)
    assert rich.call.status == "paid"
    with pytest.raises(Conflict, match=r"\$1.00 short in cash"):
        ask(rich.alder, CASH=-100_001)


def test_a_return_is_set_aside_until_balances_show_it_and_cannot_be_had_twice(rich):
    approved(rich, BILL=-1_000_000)
    assert standing().held == 3_440_000
    with pytest.raises(Conflict, match="short in total"):
        ask(rich.alder, BILL=-1_000_000)
    for as_of, left in (("08:10", 4_000_000), ("08:20", 3_600_000), ("08:30", 3_000_000)):
        assert not Movement.objects.get().shown_at
        hold(rich, f"2026-03-03 {as_of}", CASH=500_000, BILL=left)
        assert standing().held == sum(line.amount for line in standing().held_lines) == 3_440_000
    assert Movement.objects.get().shown_at and rich.call is None


@pytest.mark.slow
def test_it_stays_set_aside_for_days_and_a_later_one_is_not_shown_by_its_going(rich):
    approved(rich, BILL=-500_000)
    rich.at("2026-03-03 08:05")
    approved(rich, BILL=-500_000)
    hold(rich, "2026-03-03 09:00", CASH=500_000, BILL=3_500_000)
    for day in (3, 6, 10, 13):
        rich.at(f"2026-03-{day:02} 18:00")
        rich.deliver(**close(f"2026-03-{day:02}"))
        rich.run()
        assert standing().held == 3_440_000
    hold(rich, "2026-03-16 09:00", CASH=500_000, BILL=3_000_000)
    assert standing().held == 3_440_000 and not Movement.objects.filter(shown_at=None).exists()


def test_what_a_substitution_adds_counts_only_once_it_has_come(rich):
    approved(rich, BILL=-3_000_000, CASH=4_000_000)
    assert (standing().held, rich.call) == (4_420_000, None)
    page = rich.browser(rich.viewer).get(staff_url("collateral", account="ALDER-D"))
    assert "A return can draw on only $1,480,000.00" in text_of(page)
    with pytest.raises(Conflict):
        ask(rich.alder, CASH=-200_001)
    with pytest.raises(Conflict, match=r"has only \$1,000,000 of BILL"):
        ask(rich.alder, BILL=-1_000_001, CASH=2_000_000)
    hold(rich, "2026-03-03 09:00", CASH=4_500_000, BILL=1_000_000)
    assert standing().held == 5_480_000


def test_a_substitution_of_which_only_the_bonds_have_gone_is_called(rich):
    approved(rich, BILL=-3_000_000, CASH=3_000_000)
    hold(rich, "2026-03-03 09:00", CASH=500_000, BILL=1_000_000)
    assert rich.call.owed == 1_520_000


def test_a_cancelled_return_counts_again(rich):
    approved(rich, BILL=-1_000_000)
    cancellation = service.request_cancellation(rich.analyst, Movement.objects.get(), "Not wanted.")
    approvals.approve(rich.approver, cancellation)
    assert standing().held == 4_420_000


def test_only_cash_shows_a_return_of_cash(rich):
    approved(rich, CASH=-200_000)
    hold(rich, "2026-03-03 09:00", CASH=500_000, BILL=3_500_000)
    assert not Movement.objects.get().shown_at
    hold(rich, "2026-03-03 09:10", CASH=300_000, BILL=4_000_000)
    assert Movement.objects.get().shown_at and standing().held == 4_220_000


def test_a_deposit_may_be_asked_for_with_a_call_open_and_counts_for_nothing_yet(desk):
    open_with(desk, CASH=100_000, BILL=5_000_000)
    with pytest.raises(Conflict, match="has an open call"):
        ask(desk.alder, BILL=-1, CASH=500_000)
    approved(desk, CASH=200_000)
    assert desk.call.owed == 200_000


def test_a_call_in_review_stops_the_approval_and_is_not_given_away(rich):
    rich.move("2026-03-03 09:15", 98)
    asked = ask(rich.alder, BILL=-1000)
    with pytest.raises(Conflict, match="has an open call"):
        approvals.approve(rich.approver, asked)


def test_a_suspect_price_of_collateral_lets_nothing_out(rich):
    rich.at("2026-03-03 18:00")
    rich.deliver(**close("2026-03-03", bill=130))
    rich.run()
    with pytest.raises(Conflict, match="Suspect data bears on ALDER-D"):
        approved(rich, BILL=-1_000_000)


def test_another_member_cannot_ask(rich):
    with pytest.raises(Forbidden):
        ask(rich.birch, BILL=-1)
    assert (
        rich.api(rich.birch)
        .post("/api/v1/collateral-requests/", {"account": "ALDER-D", "legs": legs(BILL=-1)})
        .status_code
        == 400
    )


def legs(**par):
    return [{"security": name, "quantity": str(each)} for name, each in par.items()]


def posted(way, security, quantity, **more):
    row = {"legs-0-way": way, "legs-0-security": security, "legs-0-quantity": quantity}
    return {"legs-TOTAL_FORMS": 2, "legs-INITIAL_FORMS": 0} | row | more


def test_a_member_tries_asks_and_is_told_in_the_portal(rich):
    browser = rich.browser(rich.alder)
    page = text_of(browser.post(CHANGE, posted("out", "bill", "1.5m")))
    assert "It would leave ALDER-D $50,000.00 short in total." in page and "Ask for this" not in page
    page = text_of(browser.post(CHANGE, posted("out", "bill", "1m")))
    assert (
        "In total $3,000,000.00 $4,420,000.00 $3,440,000.00 $440,000.00 Met" in page and "Ask for this return" in page
    )
    assert "The security NOPE is unknown" in text_of(browser.post(CHANGE, posted("in", "nope", "1")))
    assert not Proposal.objects.exists()
    page = text_of(browser.post(CHANGE, posted("out", "bill", "1m", ask="1"), follow=True))
    assert "ALDER-D: return $1,000,000 of BILL Awaiting approval" in page
    asked = Proposal.objects.get()
    assert "Approval sets aside $980,000.00" in text_of(rich.browser(rich.approver).get(url_of(asked)))
    approvals.approve(rich.approver, asked, "Keep an eye on them.")
    rich.work()
    letter = mail.outbox[-1]
    assert letter.to == [rich.alder.email] and "/portal/collateral/?account=ALDER-D" in letter.body
    page = text_of(browser.get("/portal/collateral/?account=ALDER-D"))
    assert "Approved, and set aside" in page and "Keep an eye" not in page + letter.body


def test_the_pages_show_each_holding_limit_and_maturity_and_the_whole_fund(rich):
    hold(rich, "2026-03-03 08:00", CASH=500_000, BILL=4_000_000, POOL=1_000_000)
    page = text_of(rich.browser(rich.alder).get("/portal/collateral/?account=ALDER-D"))
    assert "Mortgage pools Market value $750,000.00 $1,000,000.00 −$250,000.00 Over" in page
    assert "$1,000,000.00 7% $70,000.00 $17,500.00 $912,500.00" in page
    assert "2026-03-26 ALDER-D BILL $3,920,000.00 $0.00" in page  # it will count as cash
    fund = text_of(rich.browser(rich.viewer).get(staff_url("collateral")))
    assert "Cash $20,500,000.00 $0.00 $20,500,000.00" in fund and "Treasury $4,000,000.00 $80,000.00" in fund
    assert "BIRCH" not in text_of(rich.browser(rich.alder).get("/portal/collateral/"))


def test_the_same_in_the_api(rich):
    api = rich.api(rich.alder)
    held = api.get("/api/v1/collateral/ALDER-D/").json()
    assert [(each["security"], each["value"]) for each in held["holdings"]] == [
        ("CASH", "500000.00"),
        ("BILL", "3920000.00"),
    ]
    assert (held["tests"][1]["room"], held["maturing"]) == ("200000.00", ["BILL"])
    trial = api.post("/api/v1/collateral/ALDER-D/trial/", {"legs": legs(BILL=-1_000_000, POOL=500_000)}).json()
    assert (trial["kind"], trial["obstacles"], trial["after"][0]["held"]) == ("substitution", [], "3905000.00")
    assert api.post("/api/v1/collateral-requests/", {"account": "ALDER-D", "legs": legs(BILL=-2e6)}).status_code == 409
    asked = api.post("/api/v1/collateral-requests/", {"account": "ALDER-D", "legs": legs(BILL=-1e6)}).json()
    assert rich.api(rich.birch).get("/api/v1/collateral-requests/").json()["results"] == []
    assert api.post(f"/api/v1/collateral-requests/{asked['id']}/withdraw/").json()["status"] == "withdrawn"
