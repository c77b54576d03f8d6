import datetime as dt
from decimal import Decimal

import pytest

from charges.calls.cycle_waivers.service import request_waiver
from charges.calls.ledger.standing import standings
from charges.calls.models import Call
from charges.calls.movements import service as movements
from charges.calls.relief import lowering, register
from charges.runs.models import current
from margin_admin.governance import approvals
from margin_admin.pages.links import url_of
from members.models import Account
from parameters import changes
from parameters.models import Notice
from tests.charges.calls.cycle_waivers.morning import (
    PREMIUM,
    ask,
    close,
    fall_from,
    open_wild_morning,
    owed,
    required,
    waive,
)
from tests.desk import REFERENCE, cycle, text_of


def march(day):
    return dt.date(2026, 3, day)


def pay(desk, account, amount):
    desk.deliver(deposits=[{"as_of": "2026-03-03 06:55", "account": account, "amount": 5_500_000 + amount}])


def run_tuesdays_close(desk):
    desk.at("2026-03-03 19:00")
    desk.deliver(**close("2026-03-03"))
    desk.run()


def end(desk, relief, last_day=None):
    request = changes.propose_closing(desk.analyst, relief.terms.version, "The market is calm.", last_day)
    approvals.approve(desk.approver, request)
    desk.work()


def test_the_same_approval_reruns_the_last_cycle_and_lowers_its_calls(wild, mailoutbox, verdict):
    before, (alder, birch) = required(), owed()
    deadlines = list(Call.objects.values_list("due_at"))
    waive(wild)
    assert fall_from(before) == [4_800_000, 1_000_000]
    assert birch < 1_000_000 and owed() == [alder - 4_800_000, 0]
    assert list(Call.objects.values_list("due_at")) == deadlines and not lowering.too_high()
    letters = {letter.to[0]: letter.body for letter in mailoutbox if "margin call" in letter.subject}
    assert "has been reduced" in letters["margin@alder.example"]
    assert "has been withdrawn" in letters["margin@birch.example"]
    assert verdict()[0] == 0


@pytest.mark.slow
def test_one_for_a_named_account_lowers_its_call_alone_and_a_larger_share_lowers_it_further(wild):
    alder, birch = owed()
    waive(wild, 0.5, accounts=["ALDER-N"])
    assert owed() == [alder - 3_000_000, birch] and not Notice.objects.exists()
    waive(wild, 0.6, accounts=["ALDER-N"])
    assert owed() == [alder - 3_600_000, birch]


@pytest.mark.slow
def test_two_that_are_approved_before_the_rerun_both_lower_their_calls(wild):
    alder, birch = owed()
    for request in [ask(wild, 0.5, accounts=[account]).proposal for account in ("ALDER-N", "BIRCH-N")]:
        approvals.approve(wild.approver, request)
        approvals.approve(wild.senior, request)
    wild.work()
    assert owed() == [alder - 3_000_000, birch - 625_000] and not lowering.too_high()


@pytest.mark.slow
def test_a_call_that_was_paid_stays_paid_and_the_excess_can_be_returned(wild):
    alder, _ = owed()
    pay(wild, "ALDER-N", alder)
    waive(wild)
    assert standings(["ALDER-N"])[0].excess == 4_800_000
    request = movements.request(wild.analyst, Account.objects.get(pk="ALDER-N"), {"CASH": -4_800_000})
    approvals.approve(wild.approver, request)
    wild.at("2026-03-03 08:00")
    wild.deliver(deposits=[{"as_of": "2026-03-03 08:00", "account": "ALDER-N", "amount": 700_000 + alder}])
    assert [(call.status, call.paid) for call in Call.objects.filter(account="ALDER-N")] == [("paid", alder)]


def test_a_call_that_was_paid_in_part_is_closed_if_that_part_is_now_enough(wild):
    pay(wild, "ALDER-N", 2_000_000)
    waive(wild)
    call = Call.objects.get(account="ALDER-N")
    assert (call.status, call.paid, call.owed) == ("paid", 2_000_000, 0)


def test_a_suspect_balance_delays_no_waiver_and_still_pays_nothing(wild):
    pay(wild, "ALDER-N", 5_000_000_000)
    relief = ask(wild)
    page = text_of(wild.browser(wild.approver).get(url_of(relief.proposal)))
    assert "suspect data is settled" not in page and "$4,800,000.00" in page
    approvals.approve(wild.approver, relief.proposal)
    approvals.approve(wild.senior, relief.proposal)
    wild.work()
    assert owed() == [700_000, 0]


def test_it_takes_nothing_off_a_call_that_is_already_too_high_under_a_suspect(wild):
    pay(wild, "ALDER-N", 5_000_000_000)
    Call.objects.filter(account="ALDER-N").update(excess=1)
    relief = ask(wild)
    approvals.approve(wild.approver, relief.proposal)
    approvals.approve(wild.senior, relief.proposal)
    wild.work()
    assert owed() == [5_500_000, 0]


def test_a_call_in_review_is_lowered_and_not_sent(desk, mailoutbox):
    open_wild_morning(desk, deposit=None)
    before = owed()
    waive(desk)
    assert owed() == [before[0] - 4_800_000, before[1] - 1_000_000]
    assert {call.status for call in Call.objects.all()} == {"review"}


@pytest.mark.slow
def test_it_lowers_no_more_than_its_approvers_saw(wild):
    alder, _ = owed()
    request = ask(wild, 0.5, accounts=["ALDER-N"]).proposal
    approvals.approve(wild.approver, request)
    approvals.approve(wild.senior, request)
    wild.deliver(var="as_of,account,participant,var\n2026-03-02,ALDER-N,,4890000\n2026-03-02,BIRCH-N,,4990000")
    wild.work()
    assert owed()[0] == alder - 3_000_000 and lowering.too_high().get().excess == 200_000


@pytest.mark.slow
def test_after_noon_it_reruns_the_noon_cycle_and_leaves_an_intraday_call(desk, verdict):
    thin = REFERENCE["members"].replace("Alder,direct,9000000000", "Alder,direct,2000000")
    desk.open_book(1_000_000, members=thin)
    desk.at("2026-03-03 12:30")
    desk.deliver(**cycle("2026-03-03 12:00"))
    noon = desk.run()[-1]
    desk.move("2026-03-03 13:15", 98)
    intraday, premium = desk.call, noon.charges.get(account="ALDER-D", component=PREMIUM).amount
    for_noon = Call.objects.get(account="ALDER-D", run=noon)
    relief = request_waiver(desk.analyst, "GSD", PREMIUM, 1, "other", "New capital.", accounts=["ALDER-D"])
    approvals.approve(desk.approver, relief.proposal)
    approvals.approve(desk.senior, relief.proposal)
    desk.work()
    assert Call.objects.get(pk=for_noon.pk).owed == for_noon.owed - premium
    assert (desk.call, desk.call.owed, desk.call.status) == (intraday, 2_000_000, "review")
    assert register.entries().get().dollars == premium > 0 and verdict()[0] == 0


@pytest.mark.slow
def test_one_from_tomorrow_leaves_todays_calls_and_holds_in_tonights_close(wild):
    before = owed()
    waive(wild, effective=march(4))
    assert owed() == before and current().get().replaces is None
    run_tuesdays_close(wild)
    assert current().first().totals["waived"] == -580_000_000


@pytest.mark.slow
def test_ending_it_early_calls_again_for_a_close_that_is_no_longer_covered(wild, verdict):
    relief = waive(wild, until=march(10))
    run_tuesdays_close(wild)
    waived, (alder, _) = required(), owed()
    assert "End early" in text_of(wild.browser(wild.analyst).get(url_of(relief)))
    end(wild, relief, march(3))
    assert fall_from(waived) == [-4_800_000, -1_000_000] and owed()[0] == alder + 4_800_000
    assert current().last().totals["waived"] == -580_000_000
    entry = register.entries().get()
    assert (entry.last_day, entry.dollars) == (march(3), Decimal(5_800_000))
    assert Notice.objects.first().subject == "Ended: Waiver of 80% of the Excess Capital Premium"
    assert verdict()[0] == 0


@pytest.mark.slow
def test_a_smaller_waiver_takes_over_when_the_larger_ends_and_then_expires(wild, verdict):
    in_full = required()
    larger = waive(wild, until=march(5))
    waive(wild, 0.5, accounts=["ALDER-N"], until=march(6))
    assert fall_from(in_full) == [4_800_000, 1_000_000]
    run_tuesdays_close(wild)
    end(wild, larger, march(3))
    assert fall_from(in_full) == [3_000_000, 0] and owed() == [2_500_000, 750_000]
    wild.at("2026-03-06 19:00")
    wild.deliver(**close("2026-03-06"))
    wild.run()
    assert fall_from(in_full) == [0, 0] and owed() == [5_500_000, 750_000]
    assert [entry.dollars for entry in register.entries().order_by("pk")] == [5_800_000, 3_000_000]
    assert verdict()[0] == 0


@pytest.mark.slow
def test_withdrawing_a_private_one_before_its_day_undoes_it_and_publishes_nothing(wild):
    run_tuesdays_close(wild)
    before = owed()
    relief = waive(wild, accounts=["ALDER-N"])
    assert owed()[0] == before[0] - 4_800_000
    end(wild, relief)
    assert owed() == before and register.entries().get().dollars == 0 and not Notice.objects.exists()
    assert "Waivers" not in text_of(wild.browser(wild.alder).get("/portal/"))
