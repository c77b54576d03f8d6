"""Search, the pages of members and securities, stored rows, onboarding and an empty desk."""

import pytest

from charges.desk.deliveries import intake
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.runs.models import Run
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Proposal
from margin_admin.pages.links import record_url, staff_url, url_of
from members.models import Account, Member, Relationship
from tests.desk import cycle, text_of


def seen(desk, url):
    return text_of(desk.browser(desk.analyst).get(url))


def test_search_goes_straight_to_the_one_record_that_matches(called):
    called.deliver(securities="security,type,coupon,maturity\n91282CAA9,treasury,4,2033-02-15")
    wanted = {
        "alder": record_url("members_member", "ALDER"),
        "dealer  birch": record_url("members_member", "BIRCH"),
        "alder-d": record_url("members_account", "ALDER-D"),
        "US91282CAA99": record_url("feeds_security", "91282CAA9"),
        f"call {called.call.pk}": url_of(called.call),
    }
    browser = called.browser(called.viewer)
    assert {text: browser.get(staff_url("search", find=text)).url for text in wanted} == wanted
    several = seen(called, staff_url("search", find="sample"))
    assert "Sample Dealer Alder (ALDER)" in several and "Sample Fund (FUND)" in several
    assert "Nothing has that" in seen(called, staff_url("search", find="9" * 30))


def test_a_members_page_has_its_whole_position_and_nobody_elses(called):
    required = sum(
        each.requirement for each in Run.objects.get(kind="cycle").requirements.filter(account__member="ALDER")
    )
    text = seen(called, record_url("members_member", "ALDER"))
    assert f"Required now ${required + 2_000_000:,.0f} Held $20,000,000 Owed on open calls $2,000,000" in text
    assert "NOTE ALDER-D 100,000,000 98 $98,000,000.00" in text
    assert "ALDER-S / FUND GSD 2026-03-03 09:15 check $20,000.00 $1,000,000.00 2%" in text
    assert "BIRCH" not in text
    account = seen(called, record_url("members_account", "ALDER-D"))
    assert "Called" in account and "Covered" not in account


def test_a_participants_page_spans_its_sponsors(called):
    totals = Run.objects.get(kind="cycle").charges.filter(participant="FUND", component="total")
    text = seen(called, record_url("members_member", "FUND"))
    assert f"Required now ${sum(each.amount for each in totals):,.0f}" in text
    assert "BOND BIRCH-S / FUND 7,654,321" in text and "NOTE ALDER-S / FUND 1,000,000" in text


def test_a_securitys_page_has_prices_holders_and_suspects_and_a_price_is_corrected_from_it(desk):
    desk.open_book()
    desk.move("2026-03-03 09:15", 90.8)
    text = seen(desk, record_url("feeds_security", "NOTE"))
    assert "2026-03-03 09:15 90.8 −9.2%" in text and "NOTE fell 9.2%" in text and "all holders 101,000,000" in text
    assert "NOTE fell" not in seen(desk, record_url("feeds_security", "BOND"))
    url = staff_url("correct_price", security="NOTE", as_of="2026-03-03 09:15")
    desk.browser(desk.analyst).post(url, {"price": "99.8", "reason": "A second source."})
    request = Proposal.objects.get()
    text = seen(desk, url_of(request))
    assert request.title == "Change prices (NOTE)"
    assert "Price 90.8 99.8" in text and "NOTE 2026-03-02 close 100 2026-03-03 09:15 99.8 −0.2%" in text


def test_stored_rows_are_searched_as_corrected_and_their_csv_is_nothing_new(called):
    called.deliver(prices="as_of,security,price\n2026-03-03 09:15,NOTE,98.5")
    called.deliver(positions=cycle("2026-03-02", par=90_000_000)["positions"])
    browser = called.browser(called.viewer)

    def csv(**query):
        return browser.get(staff_url("stored_rows", export="csv", **query)).content.decode()

    assert csv(feed="prices", q="note").splitlines()[1:] == ["2026-03-02,NOTE,100,", "2026-03-03 09:15:00,NOTE,98.5,"]
    assert csv(feed="positions", q="alder-d").count("\n") == 2 and ",90000000," in csv(feed="positions")
    assert called.deliver(**{feed: csv(feed=feed) for feed in ("prices", "positions", "members")}).status == "unchanged"
    first = Delivery.objects.last()
    assert ",100000000," in csv(feed="positions", batch=first.pk) and "FUND" in csv(feed="members", batch=first.pk)
    assert "No stored row matches" in seen(called, staff_url("stored_rows", feed="prices", to="2026-03-01"))


def onboard(desk, accounts, participants=(), member="CEDAR"):
    data = {"member": member, "name": "Sample Dealer Cedar", "start": "2026-03-03", "reason": "Admitted."}
    data |= {"email": "margin@cedar.example", "capital": "2bn"}
    for name, rows in (("accounts", accounts), ("participants", participants)):
        data |= {f"{name}-TOTAL_FORMS": len(rows), f"{name}-INITIAL_FORMS": 0}
        data |= {f"{name}-{place}-{key}": value for place, row in enumerate(rows) for key, value in row.items()}
    return desk.browser(desk.analyst).post(staff_url("onboard"), data)


DEALER = {"account": "cedar-d", "division": "GSD", "type": "dealer"}
SPONSORED = {"account": "CEDAR-S", "division": "GSD", "type": "sponsored_omnibus"}


def test_onboarding_is_one_form_and_one_approval(called):
    funds = [
        {"account": "cedar-s", "participant": "FUND"},
        {"account": "CEDAR-S", "participant": "NEW", "name": "Sample"},
    ]
    onboard(called, [DEALER, SPONSORED], funds)
    assert not Member.objects.filter(pk="CEDAR")
    approvals.approve(called.approver, Proposal.objects.get())
    assert {(each.pk, str(each.start)) for each in Account.objects.filter(member="CEDAR")} == {
        ("CEDAR-D", "2026-03-03"),
        ("CEDAR-S", "2026-03-03"),
    }
    assert Relationship.objects.filter(account="CEDAR-S").count() == 2
    assert [Member.objects.get(pk=code).name for code in ("NEW", "FUND")] == ["Sample", "Sample Fund"]
    assert Member.objects.get(pk="CEDAR").capital == 2 * 10**9


def test_an_addition_does_not_become_an_edit_while_it_awaits_approval(called):
    onboard(called, [DEALER])
    intake.submit(called.analyst, [Source("members.csv", b"member,name,kind\nCEDAR,Sample Rival,direct")], "New.")
    first, second = Proposal.objects.order_by("id")
    approvals.approve(called.approver, first)
    with pytest.raises(Conflict, match="has changed since this preview"):
        approvals.approve(called.approver, second)
    assert Member.objects.get(pk="CEDAR").name == "Sample Dealer Cedar"


@pytest.mark.parametrize(
    ("particulars", "words"),
    [
        ({"accounts": [DEALER], "member": "alder"}, "ALDER already exists"),
        ({"accounts": [DEALER | {"account": "BIRCH-S"}]}, "BIRCH-S already exists"),
        ({"accounts": []}, "at least one account"),
        ({"accounts": [SPONSORED], "participants": [{"account": "CEDAR-S", "participant": "NEW"}]}, "give its name"),
        ({"accounts": [DEALER], "participants": [{"account": "BIRCH-S", "participant": "FUND"}]}, "not one of the"),
        ({"accounts": [SPONSORED | {"division": "NSCC"}]}, "the types at NSCC are CNS, Balance order"),
        ({"accounts": [DEALER, DEALER]}, "CEDAR-D is given twice"),
    ],
)
def test_onboarding_refuses_whole(called, particulars, words):
    assert words in text_of(onboard(called, **particulars)).partition("nothing was stored")[2][:300]
    assert not Proposal.objects.exists()


def test_an_empty_desks_checklist_leads_to_the_first_run(desk):
    def done():
        return seen(desk, "/admin/").count(" Done ")

    assert done() == 1  # it has a second person
    desk.deliver(
        members="member,name,kind\nALDER,Sample,direct", accounts="account,member,division,type\nA,ALDER,GSD,dealer"
    )
    assert done() == 2
    desk.open_book()
    assert "Getting to the first run" not in seen(desk, "/admin/")


def test_an_empty_desk_takes_no_made_up_members_and_points_to_the_demo(desk):
    shown = seen(desk, "/admin/")
    assert "margin-admin demo" in shown and "sample book" not in shown
    assert desk.browser(desk.analyst).post("/admin/feeds/sample/").status_code == 404
    assert not Member.objects.exists()
