import pytest

from tests.charges.engine.sample import MON

CHARGE = "repo_collateral"


def test_it_is_two_percent_of_what_live_repos_net_to_beyond_the_positions(gsd):
    gsd.curve([1, -1] * 130)
    gsd.price("NOTE", 80)
    for name, amount in {"AT": 800_000, "OVER": 800_001, "SHORT": -1_000_000}.items():
        gsd.hold(name, "NOTE", 1_000_000)
        gsd.repo(name, amount, 7)
    gsd.repo("BARE", 10e9, 7)
    gsd.repo("NETTED", 5e6, 7)
    gsd.repo("NETTED", -4e6, 90, "special")
    gsd.repo("NETTED", 9e6, 0)  # it has ended
    assert gsd.run().of(CHARGE) == {"OVER": 0.02, "SHORT": 4000, "BARE": 200e6, "NETTED": 20_000}


def test_rows_count_before_they_are_netted_and_at_their_contract_price_if_they_have_no_other(gsd):
    gsd.curve([1, -1] * 130)
    gsd.price("POOL", 100, factor=0.5)
    for sign in (1, -1):
        gsd.hold("POOLS", "POOL", sign * 1e6)
        gsd.hold("UNPRICED", "NOTE", sign * 1e6, at=60)
    gsd.repo("POOLS", 3e6, 7)
    gsd.repo("UNPRICED", 3e6, 7)
    assert gsd.run(unpriced=["NOTE"]).of(CHARGE) == {"POOLS": 40_000, "UNPRICED": 36_000}


@pytest.mark.parametrize(("factor", "charged"), [("", {"A": 20_000}), (1.5, {"A": 10_000}), (2, {})])
def test_a_tips_with_no_index_ratio_counts_as_collateral_at_a_ratio_of_one(gsd, factor, charged):
    gsd.curve([1, -1] * 130)
    gsd.security("LINKER", type="tips", coupon=1, maturity="2033-01-15")
    gsd.price("LINKER", 100, factor=factor)
    gsd.hold("A", "LINKER", 1e6)
    gsd.repo("A", 2e6, 7)
    assert gsd.run().of(CHARGE) == charged


def test_it_is_in_the_total_and_not_in_the_var_charge_and_is_nothing_where_var_is_fed(gsd):
    gsd.state("repo", f"effective = {MON}", "collateral_haircut = 0.05")
    gsd.repo("BARE", 360e6, 1)
    gsd.repo("FED", 360e6, 1)
    gsd.var("FED", 0)
    results = gsd.run()
    assert results.of("var_charge") == {"BARE": 2800, "FED": 2800}  # 28 bps of a position of $1m
    assert results.of("total") == {"BARE": 18_002_800, "FED": 2800}
