"""Ordinary days, each asserting the right outcome.

Files, runs, payments and waivers go through the REST API. The test only moves the clock, and stands in for the
scheduler and the worker. ALDER-D is long $100m of NOTE, so a point of price is $1,000,000.
"""

import re
from decimal import Decimal

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from rest_framework.test import APIClient

from charges.calls.models import Call
from charges.runs.models import Run, current
from margin_admin.jobs.models import Email
from tests.books import csv_text
from tests.desk import REFERENCE, cycle, text_of

M = 1_000_000


class House:
    def __init__(self, desk):
        self.desk, self.at, self.feed = desk, desk.at, desk.api(desk.feed)

    def send(self, at=None, may_refuse=False, **feeds):
        if at:
            self.at(at)
        files = [SimpleUploadedFile(f"{feed}.csv", csv_text(rows).encode()) for feed, rows in feeds.items()]
        answer = self.feed.post("/api/v1/deliveries/", {"file": files}, format="multipart")
        assert may_refuse or answer.status_code in (200, 201), answer.content
        return answer

    def run(self, as_of, division="GSD", by=None):
        answer = (by or self.feed).post("/api/v1/runs/", {"division": division, "as_of": as_of})
        self.desk.work()
        return answer

    def open(self, deposit=10 * M, **book):
        amounts = {"ALDER-D": deposit, "ALDER-S": 10 * M, "BIRCH-S": 10 * M}
        rows = [{"as_of": "2026-03-02", "account": account, "amount": amounts[account]} for account in amounts]
        self.send(**REFERENCE | cycle("2026-03-02", **book) | {"deposits": rows})
        self.run("2026-03-02")

    def balance(self, as_of, amount, at=None, account="ALDER-D", **more):
        return self.send(at or as_of, deposits=f"as_of,account,amount\n{as_of},{account},{amount}", **more)

    def check(self, as_of, price):
        self.send(as_of, prices=f"as_of,security,price\n{as_of},NOTE,{price}")
        self.desk.tick()

    def cycle(self, as_of, at, **book):
        self.send(at, **cycle(as_of, **book))
        self.desk.tick()

    def pay(self, call, amount, reference="Wire 1"):
        return self.feed.post(f"/api/v1/calls/{call.pk}/pay/", {"amount": str(amount), "reference": reference})

    def waive(self, call):
        asked = {"call": call.pk, "reason": "trade_error", "finding": "Booked twice."}
        made = self.desk.api(self.desk.analyst).post("/api/v1/waivers/", asked)
        assert made.status_code == 201, made.content
        done = self.desk.api(self.desk.approver).post(f"/api/v1/waivers/{made.json()['id']}/approve/", {})
        assert done.status_code == 200, done.content
        self.desk.work()

    def owed(self, account="ALDER-D"):
        return sum((call.owed for call in Call.objects.filter(account=account)), Decimal(0))

    def required(self, account="ALDER-D", division="GSD"):
        return current(division=division, kind="cycle").first().requirements.get(account=account).requirement


@pytest.fixture
def house(desk):
    return House(desk)


def test_half_a_payment_seen_in_the_balance_and_then_recorded_does_not_clear_the_call(house):
    house.open(deposit=10 * M, var=30 * M)  # calls $20m
    call = Call.objects.get(account="ALDER-D")
    house.balance("2026-03-03 09:00", 20 * M)  # one wire of $10m
    house.at("2026-03-03 09:02")
    house.pay(call, 10 * M)  # the payments system reports that same wire
    assert house.owed() == 10 * M


def test_a_recorded_wire_does_not_pay_a_second_call_because_noon_came_between(house):
    house.open()
    house.check("2026-03-03 10:45", 95)
    first = Call.objects.first()
    house.check("2026-03-03 11:00", 90)
    house.desk.wait(10)
    house.at("2026-03-03 11:40")
    house.pay(first, 5 * M)
    house.balance("2026-03-03 11:45", 10 * M)  # the bank has not posted it yet
    house.cycle("2026-03-03 12:00", "2026-03-03 12:01", price=90)
    house.balance("2026-03-03 12:15", 15 * M)  # now it has
    assert house.owed() == 5 * M


def test_a_member_that_withdrew_its_excess_pays_the_next_call_by_paying_it(house):
    house.open()
    house.check("2026-03-03 09:15", 95)
    house.desk.wait(10)
    house.pay(Call.objects.first(), 5 * M)
    house.balance("2026-03-03 09:40", 15 * M)
    house.cycle("2026-03-03 12:00", "2026-03-03 12:01", price=95)  # requirement $3m
    house.balance("2026-03-03 12:30", 4 * M)  # takes back $11m of its $12m excess
    house.check("2026-03-03 13:00", 93)  # a call of $2m
    house.desk.wait(10)
    house.balance("2026-03-03 13:20", 6 * M)  # paid in full, on time
    house.at("2026-03-03 14:20")
    house.desk.tick()
    assert house.owed() == 0


def test_a_balance_corrected_to_less_leaves_the_money_owed(house):
    house.open(deposit=10 * M, var=30 * M)
    house.balance("2026-03-03 09:00", 30 * M)  # another member's wire, posted to the wrong account
    house.balance("2026-03-03 09:00", 10 * M, at="2026-03-03 09:05")
    house.run("2026-03-02", by=house.desk.api(house.desk.analyst))  # staff answer the alert with Run again
    assert house.owed() == 20 * M


def test_a_balance_with_a_mistyped_date_does_not_freeze_the_account(house):
    house.open()
    house.balance("2027-03-03 09:00", 50 * M, at="2026-03-03 09:00", may_refuse=True)
    house.balance("2026-03-03 09:00", 50 * M)  # sent again with the right year
    house.balance("2026-03-03 11:00", 5 * M)  # the member takes back its excess
    house.cycle("2026-03-03 12:00", "2026-03-03 12:01", var=20 * M)
    assert house.owed() == house.required() - 5 * M


@pytest.mark.parametrize("how", ["api", "command line"])
def test_a_close_with_a_mistyped_date_does_not_silence_the_division(house, how):
    house.open()
    house.at("2026-03-03 08:00")
    house.send(may_refuse=True, positions=cycle("2026-04-02")["positions"], var=cycle("2026-04-02")["var"])
    house.run("2026-04-02") if how == "api" else house.desk.run()
    house.check("2026-03-03 09:15", 80)  # a loss of $20m
    house.desk.wait(10)
    house.cycle("2026-03-03 12:00", "2026-03-03 12:01", price=80, var=20 * M)
    house.cycle("2026-03-03", "2026-03-03 17:05", price=80, var=40 * M)
    house.desk.run()
    assert house.owed() >= 30 * M


def month_end(house):
    rows = "as_of,account,amount\n" + "\n".join(
        f"2026-03-31 11:00,{a},{10 * M}" for a in ("ALDER-D", "ALDER-S", "BIRCH-S")
    )
    house.send("2026-03-31 12:01", **REFERENCE | cycle("2026-03-31 12:00") | {"deposits": rows})
    house.desk.tick()


@pytest.mark.parametrize("files_at", ["17:00", "17:02"])
def test_the_last_check_of_the_month_calls_whenever_the_closing_files_come(house, files_at):
    month_end(house)
    house.send("2026-03-31 17:00", prices="as_of,security,price\n2026-03-31 17:00,NOTE,80")
    if files_at != "17:00":
        house.desk.tick()
    house.cycle("2026-03-31", f"2026-03-31 {files_at}", price=80)
    house.desk.wait(11)
    assert house.owed() == 20 * M


def test_a_check_that_gave_way_to_a_cycle_calls_if_that_cycle_fails(house):
    month_end(house)
    close = cycle("2026-03-31", price=80)
    close["positions"] += "\n2026-03-31,BIRCH-S,FUND,NEW,1000,100"
    house.send("2026-03-31 17:00", prices="as_of,security,price\n2026-03-31 17:00,NOTE,80")
    house.send(**close, securities="security,type,coupon,maturity\nNEW,treasury,4,2031-02-15")
    house.desk.tick()
    assert Run.objects.filter(kind="cycle").first().status == "failed"
    house.desk.wait(11)
    house.run("2026-03-31 17:00")  # Run again
    house.desk.wait(11)
    assert house.owed() == 20 * M


def test_an_approved_waiver_holds_when_a_correction_had_moved_the_loss_to_the_next_check(house):
    house.open()
    house.check("2026-03-03 09:15", 95)
    house.check("2026-03-03 09:30", 95)
    house.send("2026-03-03 09:33", prices="as_of,security,price\n2026-03-03 09:15,NOTE,99.5")
    house.desk.run()
    house.waive(Call.objects.get())
    house.check("2026-03-03 09:45", 95)
    house.desk.wait(10)
    assert house.owed() == 0


def test_a_member_is_not_sent_a_call_on_a_price_that_the_house_has_already_corrected(house):
    house.open()
    house.check("2026-03-03 09:15", 9.95)  # a slip for 99.5
    house.send("2026-03-03 09:17", prices="as_of,security,price\n2026-03-03 09:15,NOTE,99.5")
    house.desk.wait(9)
    assert not Email.objects.filter(subject__contains="margin call").exists()


def test_a_member_hears_of_a_call_that_its_deposit_paid_during_review(house):
    house.open()
    house.check("2026-03-03 09:15", 95)
    house.balance("2026-03-03 09:20", 15 * M)  # funding ahead for noon
    house.desk.wait(15)
    seen = house.desk.api(house.desk.alder).get("/api/v1/calls/").json()["results"]
    assert seen or Email.objects.filter(member="ALDER").exists()


def test_one_administrator_cannot_waive_a_call_alone(house):
    house.open()
    house.check("2026-03-03 09:15", 20)  # $80m, which needs three people
    desk, call = house.desk, Call.objects.get()
    browser = desk.browser(desk.administrator)

    def acting_as(user):
        page = text_of(browser.post(f"/admin/governance/user/{user.pk}/issue-token/", {"days": 1}))
        client = APIClient()
        client.default_format = "json"
        if found := re.search(r"Token ([0-9a-f]{20,})", page):
            client.credentials(HTTP_AUTHORIZATION=f"Token {found[1]}")
        return client

    made = acting_as(desk.analyst).post("/api/v1/waivers/", {"call": call.pk, "reason": "other", "finding": "x"})
    for user in (desk.approver, desk.senior):
        acting_as(user).post(f"/api/v1/waivers/{made.json().get('id')}/approve/", {})
    assert house.owed() == 80 * M


def test_a_member_that_has_left_is_not_called_for_ever(house):
    house.open()
    house.at("2026-03-03 11:00")
    house.send(
        may_refuse=True, accounts="account,member,division,type,end\nBIRCH-S,BIRCH,GSD,sponsored_omnibus,2026-03-02"
    )
    house.send(relationships="account,participant,end\nBIRCH-S,FUND,2026-03-02")
    house.balance("2026-03-03 11:00", 0, account="BIRCH-S")
    for as_of, at in [
        ("2026-03-03 12:00", "2026-03-03 12:01"),
        ("2026-03-03", "2026-03-03 17:01"),
        ("2026-03-04 12:00", "2026-03-04 12:01"),
    ]:
        book = cycle(as_of)
        house.send(
            at, **{feed: "\n".join(r for r in rows.splitlines() if "BIRCH" not in r) for feed, rows in book.items()}
        )
        house.desk.tick()
    assert house.owed("BIRCH-S") == 0


def test_a_payment_on_the_evening_of_the_close_is_seen(house):
    house.open(deposit=10 * M, var=30 * M)
    house.balance("2026-03-02 18:20", 30 * M)
    house.at("2026-03-03 09:31")
    house.desk.tick()
    assert house.owed() == 0


def test_excess_is_shown_to_the_member(house):
    house.open(deposit=50 * M)
    member = house.desk.alder
    page = text_of(house.desk.browser(member).get("/portal/"))
    row = house.desk.api(member).get("/api/v1/requirements/").json()["results"][0]
    assert "47,000,000" in page or "47000000.00" in map(str, row.values())


def test_a_paid_intraday_call_counts_once_in_the_next_cycle(house):
    house.open()
    house.check("2026-03-03 09:15", 95)
    house.desk.wait(10)
    house.pay(Call.objects.get(), 5 * M)
    house.balance("2026-03-03 09:40", 15 * M)
    house.cycle("2026-03-03 12:00", "2026-03-03 12:01", price=95, var=20 * M)
    assert house.owed() == house.required() - 15 * M


def test_one_members_unpriced_bond_does_not_stop_the_calls_on_everyone_else(house):
    house.desk.deliver('[gsd.var]\nunpriced = "contract_price"')
    house.open()
    positions = cycle("2026-03-03 09:10")["positions"] + "\n2026-03-03 09:10,BIRCH-S,FUND,NEW,1000,100"
    house.send(
        "2026-03-03 09:10", positions=positions, securities="security,type,coupon,maturity\nNEW,treasury,4,2031-02-15"
    )
    house.check("2026-03-03 09:15", 80)
    assert house.owed() == 20 * M


def shares(as_of, quantity, price):
    return {
        "prices": f"as_of,security,price\n{as_of},ACME,{price}",
        "positions": f"as_of,account,security,quantity,contract_price\n{as_of},ALDER-N,ACME,{quantity},{price}",
        "var": f"as_of,account,participant,var\n{as_of},ALDER-N,,{5 * M}",
    }


def nscc(house):
    house.send(
        members=REFERENCE["members"],
        accounts="account,member,division,type\nALDER-N,ALDER,NSCC,cns",
        securities="security,type,category\nACME,equity,large_cap",
        deposits=f"as_of,account,amount\n2026-03-02,ALDER-N,{25 * M}",
        **shares("2026-03-02", M, 100),
    )
    house.run("2026-03-02", "NSCC")
    return house.required("ALDER-N", "NSCC")


def test_a_stock_split_sent_as_a_correction_is_held_as_suspect(house):
    nscc(house)
    house.send("2026-03-03 08:00", prices="as_of,security,price\n2026-03-02,ACME,10")  # ten for one, today
    house.desk.run()
    assert not Email.objects.filter(member="ALDER", subject__contains="margin call").exists()


def test_a_stock_split_with_its_ratio_delivered_calls_nothing(house):
    before = nscc(house)
    house.send("2026-03-03 08:00", splits="date,security,ratio\n2026-03-03,ACME,10")
    for day in ("03", "04", "05", "06"):
        house.send(f"2026-03-{day} 16:05", **shares(f"2026-03-{day}", 10 * M, 10))
        house.desk.tick()
    assert house.required("ALDER-N", "NSCC") <= before * Decimal("1.01")
