"""Collateral in the ledger, and the calls that follow from it."""

import csv
import random
from decimal import Decimal

import pytest
from django.core import mail
from django.db import transaction

from charges.calls import corrections, queries
from charges.calls.ledger.standing import standings
from charges.calls.models import Call
from charges.calls.payments import recording
from charges.calls.relief import lowering
from charges.desk.deliveries import intake
from charges.feeds.sources import Source
from charges.feeds.store import book
from charges.runs.models import Requirement, Suspect, current
from charges.runs.result_files import requirements_csv
from charges.runs.store.results import outcomes_of
from margin_admin.governance import approvals
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.pages.links import url_of
from members.models import Account
from tests.charges.calls.pledged import close, hold, holding, open_with, standing
from tests.charges.engine.deposits.test_collateral import RESOURCES, assert_as_expected
from tests.desk import text_of


def test_the_worked_case_through_the_store(desk, verdict):
    desk.deliver_book(RESOURCES)
    desk.run()
    assert_as_expected(csv.DictReader(requirements_csv(outcomes_of(current())).decode().splitlines()))
    stored = {row.account_id: (row.deposit, row.shortfall) for row in Requirement.objects.all()}
    assert {each.account: (each.held, each.short) for each in standings(stored)} == stored
    assert dict(Call.objects.values_list("account", "called")) == {
        a: short for a, (_, short) in stored.items() if short
    }
    assert verdict()[0] == 0


def test_the_worked_case_live_calls_each_shortfall(desk):
    desk.deliver_book(RESOURCES, at="2026-03-24 18:00")
    desk.run()
    short = {row.account_id: row.shortfall for row in Requirement.objects.all() if row.shortfall}
    assert {call.account_id: call.owed for call in queries.open_calls()} == short
    assert queries.open_calls().get(account="CEDAR-S").required_form == "All in cash"


def test_a_fall_in_price_is_called_at_the_next_cycle_and_not_before(desk):
    open_with(desk, CASH=1_040_000, BILL=2_000_000)
    desk.at("2026-03-03 10:01")
    desk.deliver(prices="as_of,security,price\n2026-03-03 10:00,BILL,99.5")
    desk.run()
    assert (standing().held, desk.call) == (3_000_000, None)
    desk.at("2026-03-03 12:01")
    desk.deliver(**close("2026-03-03 12:00", bill=99.5))
    desk.run()
    assert (standing().held, desk.call.owed, desk.call.required_form) == (2_990_200, 9_800, "")


def test_a_rise_in_price_pays_no_intraday_call_and_new_bonds_do(desk):
    open_with(desk, CASH=3_000_000, BILL=200_000_000)
    desk.move("2026-03-03 09:15", 98)
    desk.at("2026-03-03 12:01")
    desk.deliver(**close("2026-03-03 12:00", bill=101, price=98))
    desk.run()
    hold(desk, "2026-03-03 12:10", CASH=3_000_000, BILL=200_000_000)
    assert desk.call.owed == 2_000_000
    hold(desk, "2026-03-03 12:20", CASH=3_000_000, BILL=201_000_000)
    assert desk.call.owed == 2_000_000 - 989_800


@pytest.fixture
def short_of_cash(desk):
    return open_with(desk, CASH=100_000, BILL=5_000_000)


def test_a_call_for_cash_says_so_everywhere(short_of_cash):
    desk, call = short_of_cash, short_of_cash.call
    assert (call.owed, call.in_cash, standing().excess) == (200_000, 200_000, 0)
    assert call.basis == [["The cash minimum", "300000.00"], ["Less the cash held", "-100000.00"]]
    assert ["To be met: All in cash" in each.body for each in mail.outbox if each.to == ["margin@alder.example"]] == [
        True
    ]
    assert "To be met All in cash" in text_of(desk.browser(desk.alder).get(f"/portal/calls/{call.pk}/"))
    assert "To be met All in cash" in text_of(desk.browser(desk.viewer).get(url_of(call)))
    assert desk.api(desk.alder).get(f"/api/v1/calls/{call.pk}/").json()["in_cash"] == "200000.00"


def test_only_cash_pays_it_even_in_place_of_bonds_and_its_going_takes_that_back(short_of_cash):
    desk = short_of_cash
    due_at = desk.call.due_at
    hold(desk, "2026-03-03 08:00", CASH=100_000, BILL=6_000_000)
    assert desk.call.owed == 200_000
    hold(desk, "2026-03-03 08:10", CASH=300_000, BILL=4_000_000)
    assert (desk.call.status, desk.call.payments.get().reference) == ("paid", "The collateral of 2026-03-03 08:10")
    hold(desk, "2026-03-03 09:00", CASH=250_000, BILL=5_000_000)
    assert (desk.call.owed, desk.call.in_cash, desk.call.due_at, Call.objects.count()) == (50_000, 50_000, due_at, 1)


def test_a_recorded_payment_is_cash_and_counts_once_when_bonds_leave_beside_it(short_of_cash):
    desk = short_of_cash
    desk.at("2026-03-03 08:00")
    recording.report(desk.feed, Account.objects.get(pk="ALDER-D"), Decimal(200_000), "Wire 1")
    assert desk.call.status == "paid"
    hold(desk, "2026-03-03 08:10", CASH=300_000, BILL=4_000_000)
    assert (desk.call.status, standing().held, standing().cash.worth.cash) == ("paid", 4_220_000, 30_000_000)


def test_a_call_met_in_pools_leaves_what_must_be_cash_or_treasuries(desk):
    open_with(desk, CASH=200_000)
    assert desk.call.required_form == "At least $100,000.00 in cash; at least $1,000,000.00 in cash or Treasuries"
    hold(desk, "2026-03-03 08:00", CASH=300_000, POOL=1_000_000)
    assert (desk.call.owed, desk.call.required_form) == (1_787_500, "At least $900,000.00 in cash or Treasuries")
    desk.deliver(collateral=holding("2026-03-03 08:00", CASH=300_000, POOL=2_500_000))
    assert (desk.call.owed, desk.call.required_form) == (900_000, "All in cash or Treasuries")


def test_a_call_for_cash_that_a_rerun_lowers_is_still_met_by_paying_it(short_of_cash):
    desk = short_of_cash
    desk.deliver(**close("2026-03-02", var=2_000_000))
    desk.run()
    assert (desk.call.owed, desk.call.excess) == (200_000, 100_000)
    hold(desk, "2026-03-03 08:00", CASH=300_000, BILL=5_000_000)
    assert desk.call.status == "paid"


def test_an_approved_lowering_of_a_call_for_cash_stands_whole(short_of_cash):
    desk = short_of_cash
    desk.deliver(collateral=holding("2026-03-02", CASH=150_000, BILL=5_000_000))
    desk.deliver(**close("2026-03-02", var=2_000_000))
    desk.run()
    assert (desk.call.owed, desk.call.excess) == (150_000, 100_000)
    approvals.approve(desk.approver, lowering.request_lowering(desk.analyst, desk.call, "The VaR was wrong."))
    assert (desk.call.owed, desk.call.excess) == (50_000, 0)


def test_a_suspect_cycle_cuts_no_call_where_a_minimum_decides_the_shortfall(desk):
    open_with(desk, CASH=3_000_000)
    desk.move("2026-03-03 09:15", 98)
    hold(desk, "2026-03-03 10:00", CASH=1_300_000)
    call = Call.objects.get(component="")
    assert call.owed == 1_700_000
    desk.at("2026-03-03 12:01")
    desk.deliver(**close("2026-03-03 12:00", price=80))
    desk.run()
    call.refresh_from_db()
    assert standing().is_provisional
    assert (call.status, call.owed) == ("notified", 1_700_000)


def test_a_corrected_price_gives_what_the_right_one_would_have_and_its_approver_sees_it(desk):
    open_with(desk, CASH=1_040_000, BILL=2_000_000)
    desk.deliver(prices="as_of,security,price\n2026-03-02,BILL,99.5")
    assert desk.call.owed == 9_800
    correction = Source("prices.csv", b"as_of,security,price\n2026-03-02,BILL,100\n")
    request = intake.submit(desk.analyst, [correction], "Mistyped.").proposal
    assert corrections.cleared_by_money(rehearsals.latest(request).effects) == {desk.call.pk: 9_800}


def test_an_edit_to_a_security_values_it_again(desk):
    open_with(desk, CASH=1_040_000, BILL=2_000_000)
    desk.deliver(securities="security,type,coupon,maturity,category\nBILL,treasury,0,2026-03-26,strips")
    assert desk.call.owed == 60_000


def test_a_deposit_that_follows_collateral_is_suspect_and_pays_no_call_for_cash(short_of_cash):
    desk = short_of_cash
    desk.at("2026-03-03 08:00")
    desk.deliver(deposits="as_of,account,amount\n2026-03-03 08:00,ALDER-D,5000000")
    assert "takes the place of ALDER-D's collateral" in Suspect.objects.get().headline
    assert (standing().held, standing().cash.worth.cash, desk.call.owed) == (5_000_000, 10_000_000, 200_000)
    hold(desk, "2026-03-03 08:00", CASH=100_000, BILL=5_000_000)
    assert (Suspect.objects.get().status, desk.call.owed) == ("corrected", 200_000)


def test_par_in_the_wrong_unit_is_suspect(short_of_cash):
    hold(short_of_cash, "2026-03-03 08:00", CASH=100_000, BILL=5_000_000_000)
    assert Suspect.objects.get().feed == "collateral"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_over_ten_days_late_balances_leave_the_same_and_the_ledger_agrees_with_each_cycle(desk, seed):
    """Long enough for the ledger to work on from its memory."""
    draw = random.Random(seed)
    days = [f"2026-03-{day:02}" for day in (3, 4, 5, 6, 9, 10, 11, 12)]
    plan = []
    for day in days:
        par = {
            "CASH": draw.randrange(2, 6) * 10**5,
            "BILL": draw.randrange(8, 30) * 10**5,
            "POOL": draw.randrange(9, 20) * 10**5,
        }
        feeds = close(day, bill=draw.choice([99.6, 99.8, 100]), var=draw.randrange(25, 35) * 10**5)
        plan.append((day, feeds, holding(f"{day} 10:00", **par) if draw.random() < 0.6 else []))
    open_with(desk, CASH=400_000, BILL=3_000_000)

    def play(is_late):
        seen = []
        for day, feeds, balance in plan:
            desk.at(f"{day} 18:00")
            desk.deliver(**feeds, **{"collateral": balance} if balance and not is_late else {})
            run = desk.run()[-1]
            if balance and is_late:
                desk.deliver(collateral=balance)
            now = standing()
            seen.append((now.held, now.short))
            assert now.owed >= now.short
            if not is_late:
                row = run.requirements.get(account="ALDER-D")
                assert (now.held, now.short, now.owed) == (row.deposit, row.shortfall, row.shortfall)
        return seen

    with transaction.atomic():
        in_order = play(False)
        transaction.set_rollback(True)
    book.forget()
    assert play(True) == in_order
