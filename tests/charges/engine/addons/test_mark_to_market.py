def test_only_a_net_loss_is_charged_and_rows_that_net_to_zero_count(nscc):
    rows = {"LOSS": [(10, 103), (-10, 101)], "GAIN": [(10, 99)], "SHORT": [(-10, 96)], "HALF": [(1, 100.005)]}
    for name, trades in rows.items():
        nscc.var(name, 0)
        for quantity, price in trades:
            nscc.hold(name, "X", quantity, at=price)
    assert nscc.run().of("mark_to_market") == {"LOSS": 20, "SHORT": 40, "HALF": 0.01}
