"""Payments that were recalled, or that never came, complete no return."""

from charges.calls.movements.wires import Wire
from tests.charges.calls.movements.test_in_the_ledger import wire as record
from tests.charges.calls.movements.test_rule import at, awaiting, left_after
from tests.charges.calls.pledged import approved, hold, open_with, standing


def wire(matcher, amount, hour, reversed_at=None):
    matcher.wires.take_payment(Wire(at(hour), amount, at(-7), at(17), reversed_at and at(reversed_at)))


def test_a_recall_that_new_money_hides_is_no_return():
    matcher = awaiting(back={"CASH": -1})
    wire(matcher, 1, 9, reversed_at=11)
    left_after(matcher, 10, CASH=1)
    wire(matcher, 6, 12)
    assert left_after(matcher, 13, CASH=5) == {"back": {"CASH": -1}}
    assert left_after(matcher, 14) == {"back": {"CASH": -1}}


def test_each_of_two_like_recalls_takes_its_own_fall():
    matcher = awaiting(back={"CASH": -3})
    wire(matcher, 3, 8, reversed_at=13)
    wire(matcher, 3, 9, reversed_at=11)
    left_after(matcher, 10, CASH=6)
    assert left_after(matcher, 12, CASH=-3) == left_after(matcher, 14, CASH=-3) == {"back": {"CASH": -3}}


def test_a_payment_that_the_close_did_not_show_is_netted_with_no_return(desk):
    open_with(desk, CASH=9_000_000).at("2026-03-03 08:00")
    record(desk, 1_000_000)
    hold(desk, "2026-03-03 18:00", CASH=9_000_000)
    approved(desk, CASH=-4_000_000)
    hold(desk, "2026-03-04 09:00", CASH=6_000_000)
    assert standing().held == 5_000_000
