import pytest

CHARGE = "excess_capital_premium"


def test_the_excess_is_multiplied_by_the_ratio_up_to_two(mbsd):
    for name, capital in {"AT": 1200, "OVER": 1000, "CAPPED": 400, "NONE": 0, "BLANK": ""}.items():
        mbsd.member(name, capital=capital)
        mbsd.at_var(name, 1200)
    assert mbsd.run().of(CHARGE) == {"OVER": 240, "CAPPED": 1600, "NONE": 2400}


def test_it_is_shared_by_var_to_the_cent_and_segregated_accounts_stay_out(gsd):
    gsd.member("A", capital=100)
    gsd.account("APART", "A", type="sponsored_omnibus", segregated="yes")
    for portfolio, var in {"A/F1": 100, "A/F2": 200, "APART/F1": 5000}.items():
        gsd.at_var(portfolio, var)
    assert gsd.run().of(CHARGE) == {"A/F1": 133.33, "A/F2": 266.67}


@pytest.mark.parametrize(("with_haircut", "premium"), [("false", {}), ("true", {"A": 240})])
def test_at_nscc_its_var_can_be_the_whole_volatility_charge(nscc, with_haircut, premium):
    nscc.state(CHARGE, f"with_haircut = {with_haircut}")
    nscc.member("A", capital=1000)
    nscc.at_var("A", 1000)
    nscc.security("THIN", type="equity", illiquid="yes")
    nscc.hold("A", "THIN", 10)  # a haircut of 200
    assert nscc.run().of(CHARGE) == premium
