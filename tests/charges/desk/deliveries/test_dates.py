"""Nothing is dated after today, and an account owes nothing outside its own dates."""

import pytest

from charges.calls.models import Call
from charges.runs.models import Run, current
from margin_admin.errors import Refusal
from members.models import Account
from tests.desk import REFERENCE, cycle

TOMORROW = cycle("2026-03-03") | {
    "deposits": "as_of,account,amount\n2026-03-03,ALDER-D,1",
    "yields": "date,10 Yr\n2026-03-03,4.1",
    "repos": "as_of,account,collateral,start_amount,end_date\n2026-03-03,ALDER-D,generic,1,2026-06-01",
    "obligations": "date,account,receive_obligations,funds_only_amount\n2026-03-03,ALDER-D,1,1",
}


@pytest.mark.parametrize("feed", TOMORROW)
def test_a_store_refuses_what_is_dated_after_today(desk, feed):
    desk.open_book()
    with pytest.raises(Refusal, match=rf"{feed}.csv, row 2.*'2026-03-03' is after today"):
        desk.deliver(**{feed: TOMORROW[feed]})


@pytest.mark.parametrize(("as_of", "allowed_from"), [("2026-03-03 09:15", "09:15"), ("2026-03-03 12:00", "11:00")])
def test_not_even_the_feed_can_run_too_early(desk, as_of, allowed_from):
    desk.open_book()
    desk.at("2026-03-03 09:14")
    desk.deliver(**cycle("2026-03-03 12:00"))
    api = desk.api(desk.feed)
    assert api.post("/api/v1/runs/", {"division": "GSD", "as_of": as_of}).status_code in (400, 409)
    assert desk.run() == [] and Run.objects.count() == 1
    desk.at(f"2026-03-03 {allowed_from}")
    assert api.post("/api/v1/runs/", {"division": "GSD", "as_of": as_of}).status_code == 202


def test_an_account_added_on_the_form_starts_today_and_is_not_called_for_yesterday(desk):
    desk.open_book()
    desk.at("2026-03-03 09:00")
    form = {"account": "BIRCH-D", "member": "BIRCH", "division": "GSD", "type": "dealer", "reason": "It has joined."}
    asked = desk.browser(desk.analyst).post("/admin/feeds/enter/accounts/", form)
    desk.browser(desk.approver).post(asked["Location"].replace("change", "approve"))
    desk.run()
    assert str(Account.objects.get(pk="BIRCH-D").start) == "2026-03-03" and not Call.objects.exists()
    desk.at("2026-03-03 12:01")
    desk.deliver(**cycle("2026-03-03 12:00"))
    desk.run()
    assert (desk.call.account_id, desk.call.owed) == ("BIRCH-D", 1_000_000)


@pytest.mark.parametrize(("end", "required"), [("2026-03-02", 1_000_000), ("2026-03-01", 0)])
def test_an_account_owes_its_minimum_up_to_and_including_its_last_day(desk, end, required):
    desk.deliver(
        members=REFERENCE["members"], accounts=f"account,member,division,type,end\nBIRCH-D,BIRCH,GSD,dealer,{end}"
    )
    desk.open_book()
    assert sum(each.requirement for each in current().get().requirements.filter(account="BIRCH-D")) == required


def test_a_position_outside_an_accounts_dates_is_refused(desk):
    desk.open_book()
    desk.deliver(accounts="account,member,division,type,end\nALDER-D,ALDER,GSD,dealer,2026-03-02")
    desk.at("2026-03-03 12:01")
    with pytest.raises(Refusal, match=r"positions.csv, row 2.*ALDER-D"):
        desk.deliver(**cycle("2026-03-03 12:00"))


def test_an_account_that_has_ended_can_take_back_its_minimum(desk):
    desk.deliver(members=REFERENCE["members"], accounts="account,member,division,type\nBIRCH-D,BIRCH,GSD,dealer")
    desk.deliver(deposits="as_of,account,amount\n2026-03-02,BIRCH-D,1000000")
    desk.open_book()
    desk.at("2026-03-03 09:00")
    desk.deliver(accounts="account,member,division,type,end\nBIRCH-D,BIRCH,GSD,dealer,2026-03-02")
    desk.deliver(deposits="as_of,account,amount\n2026-03-03 09:00,BIRCH-D,0")
    assert not Call.objects.exists()
