import pytest

from tests.charges.engine.sample import MON, NOON, TUE, WED


def test_it_is_the_mean_rise_weighted_by_age_with_falls_as_zero(gsd):
    for when, var in {MON: 1000, NOON: 1294, TUE: 500, WED: 794}.items():
        gsd.at_var("A", var, when)
    # Both of Tuesday's cycles are a day old on Wednesday: (294 × 0.97 + 0 + 294) / 2.94.
    assert gsd.run().series("portfolio_differential", "A") == [0, 294, 147, 197]


def test_a_portfolio_that_was_absent_rose_from_nothing(nscc):
    nscc.state("margin_differential", "multiplier = 1.5")
    nscc.at_var("A", 1000)
    nscc.at_var("NEW", 200, TUE)
    assert nscc.run().of("margin_differential") == {"NEW": 300}


def test_a_rise_counts_for_100_business_days(nscc):
    nscc.state("margin_differential", "decay = 1.0")
    days = nscc.days(102)
    for day, var in {days[0]: 0, days[1]: 1000, days[100]: 1000, days[101]: 1000}.items():
        nscc.at_var("A", var, str(day))
    assert nscc.run().series("margin_differential", "A") == [0, 1000, 500, 0]


@pytest.mark.parametrize(
    ("stated", "charges"),
    [
        ([], [0, 0, 0]),
        (["with_haircut = true"], [0, 300, 150]),
        (["with_mark_to_market = true"], [0, 50, 25]),
        (["with_haircut = true", "with_mark_to_market = true"], [0, 350, 175]),
    ],
)
def test_at_nscc_rises_in_the_haircut_and_in_mark_to_market_can_count(nscc, stated, charges):
    nscc.state("margin_differential", "decay = 1.0", *stated)
    nscc.security("THIN", type="equity", illiquid="yes")
    for when, (quantity, bought_at) in {MON: (10, 100), TUE: (25, 102), WED: (25, 101)}.items():
        nscc.at_var("A", 1000, when)
        nscc.hold("A", "THIN", quantity, when, at=bought_at)
    assert nscc.run().series("margin_differential", "A") == charges
