import pytest

from tests.charges.engine.sample import MON, TUE, WED

CHECK = f"{TUE} 10:00"


@pytest.fixture
def checked(nscc):
    """A holds $10m of a diversified fund, with a Volatility Charge of $500,000."""
    nscc.state("intraday_mtm", 'method = "parameter_breaks"')
    nscc.security("BROAD", type="etf", diversified="yes")
    nscc.price("BROAD", 100)
    return nscc


def close(nscc, var=500_000, bought_at=100):
    nscc.hold("A", "BROAD", 100_000, at=bought_at)
    nscc.var("A", var)


@pytest.mark.parametrize(
    ("var", "price", "charge"),
    [(500_000, 96, 400_000), (500_000, 96.0001, 0), (1000, 97.5, 250_000), (1000, 97.5001, 0)],
)
def test_a_loss_must_reach_250000_and_80_percent_of_the_volatility_charge(checked, var, price, charge):
    close(checked, var)
    checked.price("BROAD", price, CHECK)
    assert checked.run().of("intraday_mtm").get("A", 0) == charge


def test_the_haircut_counts_towards_the_percentage(checked):
    close(checked)
    checked.security("THIN", type="equity", illiquid="yes")
    checked.hold("A", "THIN", 1)
    checked.price("BROAD", 96, CHECK)
    assert checked.run().of("intraday_mtm") == {}


@pytest.mark.parametrize(("bought_at", "exposure"), [(97, 200_000), (103, 500_000)])
def test_a_gain_at_the_close_is_no_baseline_and_a_loss_is(checked, bought_at, exposure):
    close(checked, bought_at=bought_at)
    checked.price("BROAD", 95, CHECK)
    assert checked.run().of("mtm_exposure") == {"A": exposure}


@pytest.mark.parametrize(("var_now", "charge"), [(1_000_000, 500_000), (999_999.99, 0)])
def test_a_rise_in_the_volatility_charge_must_reach_100_percent(checked, var_now, charge):
    close(checked)
    checked.price("BROAD", 100, CHECK)
    checked.var("A", var_now, CHECK)
    assert checked.run().of("intraday_supplemental").get("A", 0) == charge


def test_checks_start_on_their_date_and_only_for_what_nscc_clears(nscc):
    nscc.state("intraday_mtm", f"effective = {WED}", 'method = "parameter_breaks"')
    nscc.at_var("A", 1000, MON)
    nscc.security("NOTE")
    for security, when in [("BROAD", MON), ("BROAD", CHECK), ("NOTE", f"{WED} 09:15"), ("BROAD", f"{WED} 10:00")]:
        nscc.price(security, 100 if when == MON else 90, when)
    assert {key[0] for key in nscc.run().charges} == {MON, f"{WED} 10:00"}
