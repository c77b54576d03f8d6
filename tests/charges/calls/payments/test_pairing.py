"""Which credit replaces which record."""

import datetime as dt
import random

import pytest

from charges.calls.payments.pairing import Booked, Reported, pair
from margin_admin.clock import NEW_YORK

MIDNIGHT = dt.datetime(2026, 3, 3, tzinfo=NEW_YORK)
SUM = 2_000_000_00


def at(hours):
    return MIDNIGHT + dt.timedelta(hours=hours)


def record(key, hour, cents=SUM, reference="Wire", call=None):
    return Reported(key, at(hour), cents, reference, call, earliest=at(hour // 24 * 24), latest=at(hour + 36))


def credit(key, hour, cents=SUM, reference="", call=None, reversed_at=None):
    return Booked(key, at(hour), cents, reference, call, f"FED{key}", reversed_at and at(reversed_at))


def test_of_two_alike_only_one_is_paired():
    assert pair([record(1, 9)], [credit(11, 9), credit(12, 9.5)]) == {1: 11}
    assert pair([record(1, 9), record(2, 9.5)], [credit(11, 9)]) == {1: 11}


def test_parts_of_one_day_are_the_same_money_as_their_sum():
    assert pair([record(1, 9, 500), record(2, 10, 300), record(3, 11, 7)], [credit(11, 9, 800)]) == {1: 11, 2: 11}
    assert pair([record(1, 9, 800), record(2, 9, 800)], [credit(11, 9, 500), credit(12, 10, 300)]) == {1: 12}
    assert pair([record(1, 9, 800)], [credit(11, 9, 500), credit(12, 33, 300)]) == {}


@pytest.mark.parametrize(
    ("ours", "theirs"), [({"reference": "fed12"}, {}), ({"reference": "A"},) * 2, ({"call": 7},) * 2]
)
def test_a_shared_reference_or_call_counts_for_more_than_the_time(ours, theirs):
    assert pair([record(1, 9, **ours)], [credit(11, 9), credit(12, 15, **theirs)]) == {1: 12}


def test_a_shared_placeholder_counts_for_nothing():
    assert pair([record(1, 9, reference="NONREF")], [credit(11, 9), credit(12, 15, reference="NONREF")]) == {1: 11}


def test_a_record_with_the_banks_reference_is_replaced_whatever_its_amount():
    assert pair([record(1, 9, SUM * 10, "FED11")], [credit(11, 9)]) == {1: 11}


@pytest.mark.parametrize("cents", [SUM, SUM + 10_00, SUM + 110_00])
@pytest.mark.parametrize(("less", "is_the_same"), [(25_00, True), (100_00, True), (100_01, False), (-1, False)])
def test_a_credit_may_be_less_by_a_fee(cents, less, is_the_same):
    assert bool(pair([record(1, 9, cents)], [credit(11, 9, cents - less)])) == is_the_same


def test_a_credit_outside_the_records_span_is_other_money():
    assert not pair([record(1, 9)], [credit(11, -8), credit(12, 60)])


def test_a_record_made_after_a_credit_was_reversed_is_the_wire_sent_again():
    returned = credit(11, 9, reversed_at=9.5)
    assert pair([record(1, 9.2)], [returned]) == {1: 11}
    assert pair([record(1, 9.7)], [returned]) == {}


def test_the_order_of_the_lists_makes_no_difference():
    chance = random.Random(1)
    records = [record(key, chance.uniform(0, 96), chance.choice([SUM, 5])) for key in range(40)]
    credits = [credit(key, chance.uniform(0, 96), chance.choice([SUM, 5])) for key in range(100, 140)]
    pairs = pair(records, credits)
    assert len(set(pairs.values())) == len(pairs) > 20
    assert pair(chance.sample(records, 40), chance.sample(credits, 40)) == pairs
