"""A pledges $50m of one security, against $100m required at Tuesday's close: $5m in cash and $40m with Treasuries."""

from dataclasses import replace

import pytest

from charges.engine.errata import MATURED_TREASURY
from charges.engine.run import compute
from charges.runs.result_files import EVERY_RESULT_FILE
from margin_admin.clock import AsOf
from tests.books import replay_of
from tests.charges.engine.sample import MON, TUE, WED


def pledge(book, maturity, balance_at, kind="treasury", price=99):
    book.at_var("A", 100e6, TUE)
    book.security("PLEDGED", type=kind, coupon=4, maturity=maturity)
    if price:
        book.price("PLEDGED", price, factor=1)
    book.add("collateral", as_of=balance_at, account="A", security="PLEDGED", quantity=50e6)


@pytest.mark.parametrize(
    ("maturity", "balance_at", "kind", "price", "deposit", "cash_short"),
    [
        (WED, MON, "treasury", 99, 50e6 * 0.99 * 0.98, 5e6),
        (TUE, MON, "treasury", 99, 50e6, 0),
        (TUE, MON, "treasury", None, 50e6, 0),
        (TUE, MON, "tips", 99, 50e6, 0),
        (TUE, MON, "agency", 99, 0, 5e6),
        (TUE, f"{TUE} 08:00", "treasury", 99, 0, 5e6),
        (MON, MON, "treasury", 99, 0, 5e6),
    ],
)
def test_only_a_treasury_that_matured_since_the_balance_is_cash(
    gsd, maturity, balance_at, kind, price, deposit, cash_short
):
    pledge(gsd, maturity, balance_at, kind, price)
    results = gsd.run()
    row = results.outcomes[-1].tables["requirements"].row(0, named=True)
    assert (row["deposit"], row["cash_short"]) == (round(deposit * 100), cash_short * 100)
    assert ("worth nothing" in results.warnings) == (deposit == 0)
    assert (b"matured: counts as cash" in EVERY_RESULT_FILE["collateral"](results.outcomes)) == (deposit == 50e6)


def test_a_run_from_before_the_correction_still_counts_it_for_nothing(gsd):
    pledge(gsd, TUE, MON)
    prepared = replay_of(gsd.write()).prepare("GSD", AsOf.parse(TUE), "cycle", [])
    inputs = replace(prepared.inputs, errata=prepared.inputs.errata - {MATURED_TREASURY.key})
    assert compute(inputs, prepared.state).tables["collateral"].select("value", "worthless").rows() == [(0, "matured")]
