"""Set BAD_DAYS to play that many days, and print what happened in them."""

import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.charges.calls.bad_days import BadDays, tally


@pytest.mark.slow
def test_cash_and_calls_come_out_right(desk):
    days = int(os.environ.get("BAD_DAYS", 0))
    first_seed = int(os.environ.get("BAD_DAYS_SEED", 0))
    limits = settings(
        max_examples=6 if days else 3,
        stateful_step_count=30 if days else 10,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # shrinking a whole store's history takes too long
        suppress_health_check=list(HealthCheck),
    )
    for number in range(first_seed, first_seed + 10_000):
        print("Seed", number, dict(tally), flush=True)
        run_state_machine_as_test(seed(number)(lambda: BadDays(desk)), settings=limits)
        if tally["days"] >= days:
            break
    print(dict(tally))
    assert tally["wires"] and tally["cycles"]
