"""Slips in a balance, at the default tolerances."""

import pytest

from tests.charges.feeds.suspects.test_judge import suspects


def found_in(*amounts):
    rows = [f"2026-03-02 {9 + hour:02}:00,OAK-D,{amount}" for hour, amount in enumerate(amounts)]
    return suspects(deposits="\n".join(["as_of,account,amount", *rows]))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (52_444_000, 524_440_000),
        (10_000_000, 100_000_000),
        (100_000, 1_000_000),
        (25_000, 250_000),
        (19_345_678.25, 119_345_678.25),
        (19_345_678, 109_345_678),
        (119_345_678, 19_345_678),
        (40_000_000, 4_000_000),
        (500_000, 50_000),
    ],
)
def test_a_digit_too_many_or_too_few_is_suspect(before, after):
    assert len(found_in(before, after)) == 1


@pytest.mark.parametrize(
    ("before", "after"), [(52_345_678, 152_345_678), (19_345_678, 120_000_000), (5, 5_000), (100_000, 1_200)]
)
def test_an_ordinary_change_is_not(before, after):
    assert not found_in(before, after)


def test_a_slip_that_comes_again_after_a_right_balance_is_suspect_again():
    assert len(found_in(10e6, 100e6, 10e6, 100e6)) == 2


def test_a_rise_back_to_the_balance_before_a_fall_is_left_for_the_desk_to_explain():
    assert len(found_in(10e6, 1e6, 10e6)) == 2


def test_a_slip_downwards_that_comes_again_is_suspect_again():
    assert len(found_in(10e6, 1e6, 10e6, 1e6)) == 3
