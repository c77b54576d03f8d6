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
