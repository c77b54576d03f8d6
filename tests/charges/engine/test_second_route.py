"""The engine against the plain implementation in `by_hand`. Set AWKWARD_SEEDS=100 to search further."""

import csv
import os
from collections import Counter
from decimal import Decimal

import pytest

from charges.runs.result_files import charges_csv
from margin_admin.errors import Refusal
from tests.books import WORKED, against_expected, calculate, differences, write_book
from tests.charges.engine.awkward import MODELS_OF_2027, awkward_book, awkward_waivers
from tests.charges.engine.by_hand import replay
from tests.charges.engine.by_hand.book import Refused

AS_ONE = '[[gsd.intraday_mtm]]\neffective = 2000-01-01\nunit = "account"\n'
WIDER = """
[[nscc.var]]
effective = 2000-01-01
proxy_history = true
[[nscc.intraday_mtm]]
effective = 2000-01-01
method = "parameter_breaks"
percent_threshold = 0.05
[[nscc.excess_capital_premium]]
effective = 2000-01-01
with_haircut = true
[[nscc.margin_differential]]
effective = 2000-01-01
with_haircut = true
with_mark_to_market = true
"""


def dollars(amounts):
    return {key: Decimal(cents) / 100 for key, cents in amounts.items()}


@pytest.mark.parametrize("seed", range(int(os.environ.get("AWKWARD_SEEDS", 1))))
@pytest.mark.parametrize(
    ("division", "more"),
    [
        ("GSD", ""),
        ("GSD", AS_ONE),
        ("MBSD", ""),
        ("NSCC", ""),
        ("NSCC", WIDER),
        *MODELS_OF_2027.items(),
        ("NSCC", WIDER + MODELS_OF_2027["NSCC"]),
    ],
    ids=lambda x: x[:5],
)
def test_both_routes_agree_on_an_awkward_book(tmp_path, division, more, seed):
    feeds = awkward_book(seed, [division])
    book = write_book(tmp_path, **feeds | {"parameters": feeds["parameters"] + more})
    try:
        charges, requirements = replay.calculate(book)
    except Refused:
        with pytest.raises(Refusal):
            calculate(book)
        return
    results = calculate(book)
    assert differences(results.charges, dollars(charges)) == []
    required = {key: Decimal(row["requirement"]) for key, row in results.requirements.items()}
    assert differences(required, dollars(requirements)) == []
    assert not_adding_up(results) == []


@pytest.mark.parametrize("seed", range(int(os.environ.get("AWKWARD_SEEDS", 1))))
@pytest.mark.parametrize("division", MODELS_OF_2027)
def test_both_routes_agree_on_waivers_and_on_the_charges_that_look_back_at_them(tmp_path, division, seed):
    feeds = awkward_book(seed, [division])
    feeds["parameters"] += MODELS_OF_2027[division] + awkward_waivers(seed, division, feeds)
    book = write_book(tmp_path, **feeds)
    try:
        charges, requirements = replay.calculate(book)
    except Refused:
        pytest.skip("The book cannot be margined, with or without waivers.")
    results = calculate(book)
    assert "waived" in {key[-1] for key in charges}
    assert differences(results.charges, dollars(charges)) == []
    required = {key: Decimal(row["requirement"]) for key, row in results.requirements.items()}
    assert differences(required, dollars(requirements)) == []
    assert not_adding_up(results) == []


def not_adding_up(results):
    """The portfolios whose `charge` rows in a cycle of charges.csv differ from their total."""
    cycles = [outcome for outcome in results.outcomes if outcome.kind == "cycle"]
    left = Counter()
    for row in csv.DictReader(charges_csv(cycles).decode().splitlines()):
        sign = {"charge": 1, "total": -1, "part": 0}[row["role"]]
        left[row["as_of"], row["account"], row["participant"]] += sign * Decimal(row["amount"])
    assert left
    return [key for key in left if left[key]]


def test_the_awkward_books_reach_unreported_collateral_missing_obligations_and_a_floored_total(tmp_path):
    feeds = awkward_book(0, ["GSD"])
    feeds["parameters"] += (
        '[[gsd.blackout_period]]\neffective = 2000-01-01\nuntil = 2030-01-01\naccount = "B-D"\namount = -9e9\n'
        '[[gsd.higher_of]]\neffective = 2020-01-01\nmethod = "liquidity"\n'
    )
    book = write_book(tmp_path, **feeds)
    results = calculate(book)
    assert {"repo_collateral", "total_floor", "higher_of"} <= {key[-1] for key in results.charges}
    assert "No obligations were received" in results.warnings
    assert differences(results.charges, dollars(replay.calculate(book)[0])) == []
    assert not_adding_up(results) == []


@pytest.mark.parametrize("case", WORKED, ids=lambda case: case.name)
def test_the_second_route_gives_the_expected_amounts(case):
    assert against_expected(dollars(replay.calculate(case)[0]), case) == []
