import pytest

from charges.engine.inputs import CHECK
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from tests.books import replay_of
from tests.charges.engine.sample import MON, TUE


def test_one_refusal_names_every_case(gsd):
    gsd.state("repo", 'buckets = [{ collateral = "generic", long_bps = 1, short_bps = 1, spread_bps = 0 }]')
    gsd.repo("A", 1e6, 10, "special")
    for name in ("NOTE", "BILL", "SHARE"):
        gsd.hold("A", name, 100)
    gsd.price("BILL", 100, TUE)
    refusal = gsd.refusal(unpriced=["NOTE"])
    for problem in ("NOTE has no price", "BILL has no price", "SHARE (equity) is in no asset group", "in no bucket"):
        assert problem in refusal
    assert "Too little history" in refusal


def test_unknown_securities_and_accounts_are_named(gsd):
    gsd.at_var("A", 0)
    gsd.add("positions", as_of=MON, account="A", security="STRANGE", quantity=1, contract_price=100)
    gsd.add("positions", as_of=MON, account="NOBODY", security="POOL", quantity=1, contract_price=100)
    refusal = gsd.refusal()
    assert "STRANGE" in refusal
    assert "NOBODY" in refusal


def test_rows_that_net_to_zero_need_no_price_or_history(nscc):
    for quantity, price in ((0.1, 200), (0.2, 200), (-0.3, 100)):
        nscc.hold("A", "X", quantity, at=price)
    assert nscc.run(unpriced=["X"]).of("total") == {"A": 30}


def test_var_needs_250_scenarios_and_a_blank_row_gives_none(mbsd):
    mbsd.hold("A", "POOL", 1e6)
    mbsd.curve([0] * 252)
    assert mbsd.run().of("var_charge") == {"A": 5_000}
    mbsd.feeds["yields"][9] = {"Date": mbsd.feeds["yields"][9]["Date"]}
    assert "249 scenarios" in mbsd.refusal()


def test_shares_need_a_full_window_of_closes(nscc):
    nscc.closes("X", [0] * 252)
    nscc.price("X", 100, "2024-06-03 10:00")
    nscc.security("POOL")
    nscc.price("POOL", 100, "2024-06-04")
    nscc.hold("A", "X", 1)
    assert "253 dates" in nscc.refusal()


def test_a_bond_without_its_terms_is_named(gsd):
    gsd.curve([0] * 252)
    gsd.security("NO-COUPON", type="treasury", maturity="2030-01-15")
    gsd.security("NO-DURATION", type="mortgage", coupon=5, maturity="2055-01-01")
    gsd.hold("A", "NO-COUPON", 100)
    gsd.hold("A", "NO-DURATION", 100)
    refusal = gsd.refusal()
    assert "NO-COUPON needs" in refusal
    assert "NO-DURATION needs" in refusal


def test_a_check_needs_a_cycle_before_it(gsd):
    gsd.at_var("A", 0)
    with pytest.raises(Refusal, match="A check measures from a cycle"):
        list(replay_of(gsd.write()).through("GSD", [(AsOf.parse(f"{TUE} 10:00"), CHECK)]))
