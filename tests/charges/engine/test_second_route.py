"""The engine against the plain implementation in `by_hand`. Set AWKWARD_SEEDS=100 to search further."""

import os
from decimal import Decimal

import pytest

from margin_admin.errors import Refusal
from tests.books import WORKED, against_expected, calculate, differences, write_book
from tests.charges.engine.awkward import MODELS_OF_2027, awkward_book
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


@pytest.mark.parametrize("case", WORKED, ids=lambda case: case.name)
def test_the_second_route_gives_the_expected_amounts(case):
    assert against_expected(dollars(replay.calculate(case)[0]), case) == []
