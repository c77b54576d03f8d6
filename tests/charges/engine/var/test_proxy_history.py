import pytest

ZIGZAG = [0.01, -0.01] * 126 + [0.01]


def with_a_new_product(nscc, proxy, **target):
    nscc.state("var", f"proxy_history = {proxy}")
    nscc.security("ACME", type="equity", category="large_cap", **target)
    nscc.closes("ACME", ZIGZAG)
    nscc.security("TWICE", type="etf", maps_to="ACME", leverage=2)
    nscc.hold("A", "TWICE", 50_000)
    return nscc.run()


def test_a_new_product_takes_its_targets_returns_and_is_looked_through(nscc):
    results = with_a_new_product(nscc, "true")
    # As $10m of ACME, whose σ is 100,000.
    assert (results.of("parametric_var"), results.of("gap_risk")) == ({"A": 458_905.46}, {"A": 1_000_000})
    assert results.of("haircut") == {}


@pytest.mark.parametrize(("proxy", "target"), [("false", {}), ("true", {"illiquid": "yes"})])
def test_without_a_liquid_target_it_takes_the_haircut(nscc, proxy, target):
    results = with_a_new_product(nscc, proxy, **target)
    assert (results.of("haircut"), results.of("gap_risk")) == ({"A": 1_000_000}, {})
