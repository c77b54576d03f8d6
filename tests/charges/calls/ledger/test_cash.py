"""The pure ledger. Each story starts on Tuesday with $10 held and $3 required, and counts in dollars."""

import datetime as dt
import random

import pytest

from charges.calls.ledger.cash import work_out
from charges.calls.ledger.facts import BalanceStruck, Cycle, IntradayCall, PaymentMade, PaymentReversed
from charges.calls.ledger.starts import memory_as_json, memory_from_json

TUESDAY = dt.datetime(2026, 3, 3, tzinfo=dt.UTC)
CLOSE, WEDNESDAY = 17, 24


def at(hour):
    return TUESDAY + dt.timedelta(hours=hour)


def balance(hour, dollars, is_doubted=False):
    return BalanceStruck(at(hour), round(dollars * 100), f"Balance {hour}", is_doubted=is_doubted)


def cycle(hour, dollars=3):
    return Cycle(at(hour), at(hour), f"cycle {hour}", dollars * 100, "Cycle")


def call(hour, dollars, key="A"):
    return IntradayCall(at(hour), at(hour), key, dollars * 100, dollars * 100, "Call", at(hour))


def payment(hour, dollars, number=1, pays="", by_bank=False):
    def close_after(hour):
        return CLOSE + 24 * -((CLOSE - hour) // 24)

    times = (close_after(hour) - 24, close_after(hour + (not by_bank)), hour // 24 * 24 + 24 + CLOSE)
    return PaymentMade(at(hour), number, dollars * 100, pays, *map(at, times), f"Wire {number}", by_bank)


def reversal(hour, made):
    return PaymentReversed(at(hour), made.id, made.amount, made.pays, made.at, "Reversed")


def after(*facts):
    """What is held, and then what is paid on each call."""
    cash = work_out([balance(-7, 10), cycle(-7), *facts])
    return cash.held / 100, *(paid / 100 for paid in cash.paid.values())


CALL, WIRE = call(9, 2), payment(10, 2, pays="A")
SHOWN = (CALL, WIRE, balance(11, 12))


def test_a_payment_counts_until_the_close_and_then_its_call_is_owed_again():
    assert after(CALL, WIRE, cycle(12), balance(16, 10)) == (12, 2)
    assert after(CALL, WIRE, cycle(12), balance(CLOSE, 10)) == (10, 0)


@pytest.mark.parametrize(("made", "by_bank", "held"), [(16, False, 10), (16.1, False, 12), (16.9, True, 10)])
def test_only_a_recorded_payment_has_an_hour_to_be_posted(made, by_bank, held):
    assert after(payment(made, 2, by_bank=by_bank), balance(CLOSE, 10)) == (held,)
    assert after(payment(made, 2, by_bank=by_bank), balance(WEDNESDAY + CLOSE, 10)) == (10,)


def test_a_credit_dated_at_the_close_adds_nothing_to_its_balance():
    assert after(balance(CLOSE, 11), payment(CLOSE, 2, by_bank=True)) == (11,)


def test_a_call_that_the_bank_saw_paid_stays_paid_when_its_fee_is_taken():
    assert after(CALL, payment(10, 2, by_bank=True), balance(CLOSE, 11.99)) == (11.99, 2)


def test_the_banks_credit_is_shown_before_a_mere_report():
    assert after(CALL, call(9.5, 2, "B"), WIRE, payment(11, 2, 2, by_bank=True), balance(CLOSE, 12)) == (12, 0, 2)


def test_a_payment_that_lapses_takes_nothing_from_a_call_that_real_money_paid():
    assert after(cycle(8, 15), payment(8.5, 5, 2), *SHOWN, balance(CLOSE, 12)) == (12, 2)


def test_a_real_wire_stands_in_for_one_that_never_came():
    assert after(CALL, WIRE, payment(11, 3, 2), balance(CLOSE, 13)) == (13, 2)


def test_a_late_posting_pays_the_call_that_it_named_once():
    late = (call(8, 2, "B"), CALL, WIRE, balance(CLOSE, 10), cycle(CLOSE), balance(WEDNESDAY + 9, 12))
    assert after(*late) == (12, 0, 2)
    assert after(*late, payment(WEDNESDAY + 9.1, 2, 2)) == (12, 0, 2)  # a report of that same rise
    assert after(*late, payment(WEDNESDAY + 11, 2, 2)) == (14, 2, 2)
    assert after(*late, reversal(WEDNESDAY + 11, WIRE)) == (10, 0, 0)


def test_a_reversal_lowers_what_is_held_only_until_the_next_balance():
    assert after(*SHOWN, reversal(13, WIRE)) == (10, 0)
    assert after(*SHOWN, reversal(13, WIRE), balance(14, 9.99)) == (9.99, 0)
    assert after(*SHOWN, reversal(13, WIRE), balance(14, 12)) == (12, 2)  # it has been sent again


def test_a_reversal_reopens_a_call_that_cycles_have_followed():
    assert after(*SHOWN, cycle(12), cycle(CLOSE), cycle(24 * 20), reversal(24 * 21, WIRE)) == (10, 0)


def test_a_reversal_reopens_a_call_that_a_balance_paid_before_the_report():
    assert after(CALL, balance(9.5, 15), WIRE, reversal(13, WIRE)) == (13, 0)


def test_a_reversal_of_an_unshown_payment_leaves_the_balance_alone():
    assert after(CALL, WIRE, reversal(13, WIRE)) == (10, 0)
    assert after(CALL, WIRE, balance(CLOSE, 10), reversal(18, WIRE)) == (10, 0)


@pytest.mark.parametrize("fallen_to", [10, 9.99, 10.01])
def test_a_reversal_that_a_balance_has_shown_is_not_taken_twice(fallen_to):
    assert after(*SHOWN, balance(12, fallen_to), reversal(13, WIRE)) == (fallen_to, 0)


def test_a_fall_explains_only_one_reversal_and_reopens_only_its_call():
    other = payment(11.5, 2, 2, "B")
    fallen = (*SHOWN, call(11.2, 2, "B"), other, balance(11.7, 14), balance(12, 12), reversal(13, WIRE))
    assert after(*fallen) == (12, 0, 2)
    assert after(*fallen, reversal(14, other)) == (10, 0, 0)


def test_the_fee_on_a_reversal_does_not_keep_the_next_wire_from_paying():
    assert after(*SHOWN, reversal(13, WIRE), balance(14, 9.99), balance(15, 11.99)) == (11.99, 2)


def test_a_doubted_balance_neither_shows_a_payment_nor_ends_it():
    assert after(CALL, WIRE, balance(CLOSE, 10, is_doubted=True)) == (12, 2)
    assert after(CALL, WIRE, balance(11, 10, is_doubted=True), balance(12, 12)) == (12, 2)


def test_a_doubted_balance_does_not_bring_back_reversed_money():
    assert after(*SHOWN, reversal(13, WIRE), balance(14, 12, is_doubted=True)) == (10, 0)


def random_facts(draw):
    facts, level = [balance(-7, 10), cycle(-7)], 10
    hours = sorted(draw.sample(range(24 * draw.choice([3, 30])), 60))
    for number, hour in enumerate(hours):
        dollars = draw.randint(1, 4)
        calls = [each.key for each in facts if isinstance(each, IntradayCall)]
        kind = draw.choice("bbbpppccyr")
        if kind == "b":
            level = max(level + draw.choice([dollars, dollars, 0, -dollars]), 0)
            facts.append(balance(hour, level))
        elif kind == "p":
            facts.append(payment(hour, dollars, number, draw.choice(["", *calls[-3:]]), by_bank=draw.random() < 0.3))
        elif kind == "c":
            facts.append(call(hour, dollars, f"call {number}"))
        elif kind == "y":
            facts.append(cycle(hour, draw.randint(3, 25)))
        elif standing := unreversed(facts):
            facts.append(reversal(hour, draw.choice(standing)))
    return facts


def unreversed(facts):
    gone = {each.id for each in facts if isinstance(each, PaymentReversed)}
    return [each for each in facts if isinstance(each, PaymentMade) and each.id not in gone]


def still_given(fact, memory):
    if isinstance(fact, IntradayCall) and fact.key in memory.paid:
        return True
    return fact.at > memory.at or isinstance(fact, BalanceStruck | Cycle)


@pytest.mark.parametrize("seed", range(4))
def test_working_on_from_the_memory_is_the_same_as_starting_afresh(seed):
    draw = random.Random(seed)
    for _ in range(15):
        facts = random_facts(draw)
        cut = draw.choice(facts[2:]).at
        facts = [each for each in facts if each.at <= cut or not isinstance(each, PaymentReversed)]
        afresh = work_out(draw.sample(facts, len(facts)), remember_at=cut)
        memory = memory_from_json(memory_as_json(afresh.remembered))
        resumed = work_out([each for each in facts if still_given(each, memory)], memory)
        assert resumed.entries[1:] == [each for each in afresh.entries if each.at > cut]
        assert resumed.memory.at == cut
        resumed.memory.at = None
        assert resumed.memory == afresh.memory


@pytest.mark.parametrize("seed", range(4))
def test_no_call_is_paid_more_than_it_asks_or_than_its_receipts_gave(seed):
    draw = random.Random(seed)
    for _ in range(15):
        facts = random_facts(draw)
        cash = work_out([*facts, balance(24 * 40, 7)])
        assert cash.held == 700
        for each in facts:
            assert not isinstance(each, IntradayCall) or 0 <= cash.paid[each.key] <= each.amount
        for receipt in cash.memory.receipts:
            assert 0 <= receipt.spare <= receipt.amount - sum(receipt.paid.values())
