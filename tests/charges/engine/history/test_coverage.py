from tests.charges.engine.sample import MON, THU, TUE, WED


def test_it_is_the_mean_deficiency_weighted_by_age(nscc):
    nscc.at_var("A", 0)
    nscc.backtests("A", [500, 1197], last=MON)
    nscc.add("backtests", date=TUE, account="A", margin=0, loss=1e6)
    assert nscc.run().of("coverage") == {"A": 100}  # 197 / (1 + 0.97)


def test_it_looks_back_100_business_days(nscc):
    for name, day in zip(("OUT", "IN"), nscc.days(101), strict=False):
        nscc.at_var(name, 0)
        nscc.add("backtests", date=day, account=name, margin=0, loss=40)
    assert nscc.run().of("coverage") == {"IN": 40}


def test_a_loss_counts_from_the_close_at_which_it_becomes_known(nscc):
    nscc.at_var("A", 4)
    for day, price in {MON: 100, WED: 80, THU: 90}.items():
        nscc.price("BROAD", price, day)
    nscc.at_var("A", 4, WED)
    nscc.at_var("A", 4, THU)
    assert nscc.run().series("coverage", "A") == [0, 0, 6]
