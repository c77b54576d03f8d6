"""How balances are matched to approved changes and recorded payments."""

from decimal import Decimal

import pytest

from charges.calls.collateral.trial import Trial
from charges.calls.models import Call
from charges.calls.payments import recording
from margin_admin.errors import Conflict
from margin_admin.governance import approvals
from margin_admin.governance.models import Alert
from members.models import Account
from tests.charges.calls.pledged import SECURITIES, approved, ask, close, hold, open_with, standing


def wire(desk, amount):
    recording.report(desk.feed, Account.objects.get(pk="ALDER-D"), Decimal(amount), "Wire")


def owed():
    return sum(call.owed for call in Call.objects.filter(account="ALDER-D"))


def test_cash_that_came_before_the_approval_is_not_still_to_come(rich):
    request = ask(rich.alder, BILL=-3_000_000, CASH=3_000_000)
    hold(rich, "2026-03-03 08:10", CASH=3_500_000, BILL=4_000_000)
    approvals.approve(rich.approver, request)
    assert standing().held == 4_480_000
    with pytest.raises(Conflict, match="short in total"):
        ask(rich.alder, CASH=-3_200_000)


def test_a_substitute_that_has_not_come_cannot_be_drawn_on(rich):
    approved(rich, BILL=-1_000_000, CASH=1_000_000)
    assert not Trial.of("ALDER-D", {"BILL": -400_000}).obstacles
    assert Trial.of("ALDER-D", {"BILL": -500_000}).obstacles == ["It would leave ALDER-D $50,000.00 short in total."]


def test_the_first_collateral_file_shows_no_return_that_has_not_left(desk):
    desk.open_book(deposit=4_000_000, securities=SECURITIES, **close("2026-03-02"))
    desk.at("2026-03-03 08:00")
    approved(desk, CASH=-1_000_000)
    hold(desk, "2026-03-03 09:00", CASH=2_040_000, BILL=2_000_000)
    assert standing().held == 3_000_000
    hold(desk, "2026-03-03 10:00", CASH=1_040_000, BILL=2_000_000)
    assert standing().held == 3_000_000


def test_what_matures_today_cannot_be_put_in(rich):
    rich.at("2026-03-26 09:00")
    assert Trial.of("ALDER-D", {"BILL": 1}).obstacles == ["BILL would be worth nothing: matured."]


@pytest.mark.parametrize("is_wired_first", [True, False])
def test_more_bonds_are_not_taken_for_a_recorded_payment(desk, is_wired_first):
    open_with(desk, CASH=100_000, BILL=5_000_000).at("2026-03-03 08:00")
    if is_wired_first:
        wire(desk, 200_000)
    hold(desk, "2026-03-03 08:30", CASH=100_000, BILL=6_000_000)
    if not is_wired_first:
        wire(desk, 200_000)
    assert (owed(), standing().held) == (0, 6_180_000)


def test_cash_that_came_as_bonds_went_is_the_payment_that_is_then_recorded(rich):
    hold(rich, "2026-03-03 08:30", CASH=1_480_000, BILL=3_000_000)
    wire(rich, 980_000)
    assert standing().held == 4_420_000


@pytest.mark.parametrize(
    ("changes", "balance", "held"),
    [
        ([{"CASH": -200_000}, {"BILL": -1_000_000, "CASH": 1_000_000}], (1_300_000, 3_000_000), 4_240_000),
        ([{"CASH": -200_000, "BILL": 300_000}, {"BILL": -1_000_000}], (300_000, 3_300_000), 3_534_000),
        ([{"BILL": -1_000_000, "CASH": 1_000_000}, {"BILL": -400_000}], (500_000, 3_600_000), 4_028_000),
        ([{"BILL": -400_000, "CASH": 400_000}, {"BILL": -400_000}], (500_000, 3_600_000), 4_028_000),
    ],
)
def test_one_balance_may_net_several_changes_or_show_a_later_one_first(rich, changes, balance, held):
    for legs in changes:
        approved(rich, **legs)
    hold(rich, "2026-03-03 09:00", CASH=balance[0], BILL=balance[1])
    assert standing().held == held


def test_a_redemption_does_not_hide_a_return_of_cash(rich):
    rich.at("2026-03-25 08:00")
    approved(rich, CASH=-200_000)
    hold(rich, "2026-03-26 09:00", CASH=4_300_000)
    assert standing().held == 4_300_000


def test_a_recorded_payment_is_not_the_cash_of_a_substitution(desk):
    open_with(desk, CASH=1_040_000, BILL=2_000_000).at("2026-03-03 08:00")
    approved(desk, BILL=-1_000_000, CASH=1_000_000)
    desk.move("2026-03-03 09:15", 99)
    wire(desk, 1_000_000)
    hold(desk, "2026-03-03 09:30", CASH=2_040_000, BILL=2_000_000)
    assert owed() == 0
    hold(desk, "2026-03-03 10:30", CASH=3_040_000, BILL=1_000_000)
    assert (owed(), standing().held) == (0, 4_020_000)


def test_a_security_pays_an_intraday_call_once_a_cycle_has_priced_it(desk):
    open_with(desk, CASH=1_040_000, BILL=2_000_000)
    desk.deliver(securities="security,type,coupon,maturity\nNEW,treasury,0,2026-09-01")
    desk.move("2026-03-03 09:15", 99)
    hold(desk, "2026-03-03 09:31", CASH=1_040_000, BILL=2_000_000, NEW=2_000_000)
    assert owed() == 1_000_000
    desk.at("2026-03-03 12:01")
    noon = close("2026-03-03 12:00", price=99)
    desk.deliver(**noon | {"prices": noon["prices"] + "\n2026-03-03 12:00,NEW,100"})
    desk.run()
    assert owed() == 0


def test_nothing_is_returned_while_a_cycle_waits_to_run(rich):
    request = ask(rich.alder, BILL=-1_000_000)
    with pytest.raises(Conflict, match="already asked for this"):
        ask(rich.alder, BILL=-1_000_000)
    rich.at("2026-03-03 17:30")
    rich.deliver(**close("2026-03-03"))
    with pytest.raises(Conflict, match="positions of GSD 2026-03-03 close are in"):
        approvals.approve(rich.approver, request)
    rich.run()
    approvals.approve(rich.approver, request)
    assert standing().held == 3_440_000


def test_nothing_is_returned_until_a_corrected_cycle_has_run_again(rich):
    request = ask(rich.alder, BILL=-1_000_000)
    rich.deliver(var="as_of,account,var\n2026-03-02,ALDER-D,4000000")
    with pytest.raises(Conflict, match="GSD 2026-03-02 close is marked for rerun"):
        approvals.approve(rich.approver, request)
    rich.work()
    with pytest.raises(Conflict, match=r"\$560,000.00 short in total"):
        approvals.approve(rich.approver, request)


def test_nothing_is_returned_the_day_after_a_close_whose_files_never_came(rich):
    rich.at("2026-03-03 23:59")
    approved(rich, BILL=-500_000)
    rich.at("2026-03-04 00:00")
    request = ask(rich.alder, BILL=-400_000)
    with pytest.raises(Conflict, match="GSD 2026-03-03 close has not run"):
        approvals.approve(rich.approver, request)
    rich.deliver(**close("2026-03-03"))
    rich.run()
    approvals.approve(rich.approver, request)
    assert standing().held == 3_538_000


def test_what_stays_set_aside_is_an_alert_until_a_balance_shows_it(rich):
    approved(rich, BILL=-1_000_000)
    alerts = Alert.objects.filter(key__startswith="set aside", cleared_at=None)
    for day, count in (("05", 0), ("06", 1)):
        rich.at(f"2026-03-{day} 08:30")
        rich.tick()
        assert alerts.count() == count
    hold(rich, "2026-03-06 08:40", CASH=500_000, BILL=3_000_000)
    rich.tick()
    assert not alerts.exists()
