import numpy as np
import pytest

from charges.engine.cents import share_out, to_cents
from margin_admin.errors import Refusal
from tests.charges.engine.sample import MON, TUE


def test_halves_go_away_from_zero_though_floats_fall_short():
    dollars = [0.005, -0.005, 1.005, -2.675, 0.0049999, 1_234_567_890.125, 1_234_567_890.1249]
    assert to_cents(dollars).tolist() == [1, -1, 101, -268, 0, 123_456_789_013, 123_456_789_012]


@pytest.mark.parametrize("dollars", [np.nan, np.inf, 1e18])
def test_what_cannot_be_money_is_refused(dollars):
    with pytest.raises(Refusal):
        to_cents([dollars])


@pytest.mark.parametrize(
    ("whole", "weights", "parts"),
    [
        (100, [1, 1, 1], [34, 33, 33]),
        (10, [1, 2, 4], [1, 3, 6]),
        (5, [0, 0], [3, 2]),
        (1, [0, 7], [0, 1]),
        (10**15, [10**15, 2 * 10**15], [333_333_333_333_333, 666_666_666_666_667]),
    ],
)
def test_a_shared_amount_adds_up_by_largest_remainder(whole, weights, parts):
    assert share_out(np.array([whole]), np.zeros(len(weights), dtype=np.intp), np.array(weights)).tolist() == parts


def test_a_loss_of_exactly_a_million_meets_the_threshold_despite_binary_noise(mbsd):
    mbsd.hold("A", "POOL", 1e9, at=100.1)
    mbsd.var("A", 0)
    mbsd.price("POOL", 100.1, MON)
    mbsd.price("POOL", 100, f"{TUE} 10:00")
    assert mbsd.run().of("intraday_mtm") == {"A": 1_000_000}
