def test_the_rate_rises_with_the_age_of_the_fail(nscc):
    charges = {0: 0, 1: 50, 4: 50, 5: 150, 10: 150, 11: 200, 20: 200, 21: 1000}
    for days in charges:
        nscc.hold(f"D{days}", "X", -10, fail_days=days)
        nscc.var(f"D{days}", 0)
    assert nscc.run().of("fails") == {f"D{days}": charge for days, charge in charges.items() if charge}


def test_longs_pay_nothing_and_net_against_the_newest_fails_first(nscc):
    rows = {"LONG": [(10, 30)], "COVERED": [(-10, 30), (10, "")], "PARTLY": [(-10, 30), (-10, 1), (-2, ""), (6, "")]}
    for name, trades in rows.items():
        nscc.var(name, 0)
        for quantity, days in trades:
            nscc.hold(name, "X", quantity, fail_days=days)
    assert nscc.run().of("fails") == {"PARTLY": 1000 + 30}
