"""The rule that matches movements to balances, on its own. Any security is worth its par."""

import datetime as dt
import random

import pytest

from charges.calls.movements.matching import Amounts, Awaited, Matcher
from charges.calls.movements.wires import Wire


def at(hour):
    return dt.datetime(2026, 3, 3, tzinfo=dt.UTC) + dt.timedelta(hours=hour)


def awaiting(is_approved=True, **movements):
    matcher = Matcher()
    add(matcher, is_approved, **movements)
    return matcher


def add(matcher, is_approved=True, **movements):
    for key, legs in movements.items():
        matcher.awaited[key] = Awaited(key, Amounts(legs), is_approved=is_approved)


def left_after(matcher, hour=10, **moved):
    matcher.show(at(hour), Amounts(moved), Amounts.total)
    return {key: {name: par for name, par in each.left.items() if par} for key, each in matcher.awaited.items()}


def pay(matcher, amount, hour=9):
    matcher.wires.take_payment(Wire(at(hour), amount, at(-7), at(41)))


SWAP = {"CASH": -10, "NOTE": 11}


@pytest.mark.parametrize(
    ("paid", "of_the_return"), [(65, {}), (30, {"back": {"CASH": -35}}), (10, {"back": {"CASH": -55}})]
)
def test_paying_a_return_whole_or_in_part_completes_no_older_substitution(paid, of_the_return):
    assert left_after(awaiting(swap=SWAP, back={"CASH": -65}), CASH=-paid) == {"swap": SWAP} | of_the_return


def test_of_a_return_and_a_substitution_of_the_same_cash_the_replacement_tells_which_left():
    assert list(left_after(awaiting(swap=SWAP, back={"CASH": -10}), CASH=-10)) == ["swap"]
    assert list(left_after(awaiting(back={"CASH": -10}, swap=SWAP), CASH=-10, NOTE=11)) == ["back"]


def test_a_fall_that_equals_a_later_return_is_not_a_part_of_an_earlier_one():
    assert left_after(awaiting(a={"CASH": -1}, b={"CASH": -2}, c={"CASH": -3}), CASH=-3).keys() == {"a", "b"}


def test_any_number_can_leave_together():
    assert not left_after(awaiting(**{f"r{n}": {"CASH": -n} for n in range(1, 21)}), CASH=-210)


def test_a_return_and_a_deposit_that_cancel_out_are_not_shown_by_nothing():
    matcher = awaiting(back={"CASH": -5}, more={"CASH": 5}, bonds={"BILL": -1})
    assert left_after(matcher, BILL=-1).keys() == {"back", "more"}


def test_a_deposit_is_complete_once_all_of_it_has_come():
    matcher = awaiting(more={"CASH": 5, "BILL": 7})
    assert left_after(matcher, BILL=7) == {"more": {"CASH": 5}}
    assert not left_after(matcher, 11, CASH=6)


@pytest.mark.parametrize("payment", [2, 5, 8])
def test_a_return_is_netted_with_a_recorded_payment(payment):
    matcher = awaiting(back={"CASH": -5})
    pay(matcher, payment)
    assert not left_after(matcher, CASH=payment - 5)
    assert not matcher.wires.unshown


@pytest.mark.parametrize("is_recorded_first", [True, False])
def test_a_payment_that_a_balance_has_shown_hides_no_return(is_recorded_first):
    matcher = awaiting(back={"CASH": -5})
    if is_recorded_first:
        pay(matcher, 5)
    left_after(matcher, CASH=5)
    if not is_recorded_first:
        pay(matcher, 5, hour=11)
    assert left_after(matcher, 12) == {"back": {"CASH": -5}}


@pytest.mark.parametrize("returned", [2, 6])
@pytest.mark.parametrize("reversed_at", [10.5, 12])
def test_a_recalled_wire_is_no_part_of_a_return(returned, reversed_at):
    matcher = awaiting(back={"CASH": -returned})
    matcher.wires.take_payment(Wire(at(9), 2, at(-7), at(41), at(reversed_at)))
    left_after(matcher, CASH=2)
    assert left_after(matcher, 11, CASH=-2) == {"back": {"CASH": -returned}}
    assert not left_after(matcher, 13, CASH=-returned)


def test_before_its_approval_only_a_fall_of_the_whole_amount_is_the_movement():
    matcher = awaiting(False, back={"CASH": -6})
    pay(matcher, 6)
    assert left_after(matcher) == left_after(matcher, 11, CASH=-1) == {"back": {"CASH": -6}}
    assert not left_after(matcher, 12, CASH=-6)


@pytest.mark.parametrize("is_approved_between", [True, False])
def test_falls_since_the_asking_add_up(is_approved_between):
    matcher = awaiting(False, back={"CASH": -6})
    left_after(matcher, CASH=-2)
    matcher.awaited["back"].is_approved = is_approved_between
    assert matcher.show(at(11), Amounts(CASH=-4), Amounts.total) == {"back": {"CASH": -4}}


def test_one_fall_is_one_movement_and_the_approved_one_first():
    matcher = awaiting(False, first={"CASH": -6}, second={"CASH": -6})
    add(matcher, approved={"CASH": -6})
    assert left_after(matcher, CASH=-6).keys() == {"first", "second"}
    left_after(matcher, 11, CASH=-2)
    assert left_after(matcher, 12, CASH=-4).keys() == {"second"}


@pytest.mark.parametrize("asked", [1, 4, 9])
def test_a_fall_that_equals_a_request_never_approved_is_no_part_of_a_return(asked):
    matcher = awaiting(back={"CASH": -2})
    matcher.awaited["asked"] = Awaited("asked", Amounts(CASH=-asked), is_only_asked=True)
    assert not matcher.show(at(10), Amounts(CASH=-asked), Amounts.total)
    assert left_after(matcher, 11) == {"back": {"CASH": -2}}


def test_returns_that_are_approved_explain_a_fall_before_one_that_is_not():
    matcher = awaiting(False, whole={"CASH": -4})
    add(matcher, a={"CASH": -1}, b={"CASH": -3})
    assert left_after(matcher, CASH=-4).keys() == {"whole"}


def test_the_first_balance_after_a_debit_shows_it_whatever_else_moved():
    matcher = awaiting(unpaid={"CASH": -6}, paid={"CASH": -6})
    matcher.awaited["paid"].debited_at = at(10.5)
    assert len(left_after(matcher, 10)) == 2
    assert left_after(matcher, 11, CASH=1) == {"unpaid": {"CASH": -6}}


@pytest.mark.parametrize("seed", range(20))
def test_whatever_the_order_and_grouping_cash_that_is_set_aside_is_what_has_not_left(seed):
    chance = random.Random(seed)
    amounts = [chance.randint(1, 9) for _ in range(9)]
    matcher = awaiting(**{f"r{n}": {"CASH": -amount} for n, amount in enumerate(amounts)})
    chance.shuffle(amounts)
    while amounts:
        gone = sum(amounts.pop() for _ in range(chance.randint(1, min(3, len(amounts)))))
        assert -sum(legs["CASH"] for legs in left_after(matcher, CASH=-gone).values()) == sum(amounts)
