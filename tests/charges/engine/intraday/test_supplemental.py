from tests.charges.engine.sample import TUE

CHARGE = "intraday_supplemental"
TEN = f"{TUE} 10:00"


def test_the_rise_must_reach_a_million_and_double_the_var_with_the_third_break(gsd):
    moves = {
        "AT": (500_000, 1_500_000),
        "UNDER": (500_000, 1_499_999.99),
        "DOUBLED": (3e6, 6e6),
        "NEARLY": (3e6, 5_999_999.99),
        "CLEAN": (3e6, 9e6),
    }
    for name, (before, after) in moves.items():
        gsd.at_var(name, before)
        gsd.at_var(name, after, TEN)
    gsd.backtests("CLEAN", [0] * 100)
    assert gsd.run().of(CHARGE) == {"AT": 1e6, "DOUBLED": 3e6}


def test_a_later_rise_counts_from_the_last_charge(gsd):
    gsd.at_var("A", 2e6)
    for time, var in {"09:00": 5e6, "10:00": 6e6, "11:00": 7e6}.items():
        gsd.at_var("A", var, f"{TUE} {time}")
    assert gsd.run().series(CHARGE, "A") == [0, 3e6, 0, 2e6]


def test_the_model_and_repos_count_unless_var_came_from_the_feed(gsd):
    gsd.curve([0] * 252)
    gsd.at_var("SENT", 0)
    for name in ("SENT", "MODELLED"):
        gsd.hold(name, "POOL", 200e6, TEN)
        gsd.repo(name, 3_600_000, 90, on=TEN)
    assert gsd.run().of(CHARGE) == {"MODELLED": 1_004_500}


def test_a_new_portfolio_without_var_or_yields_is_warned_of_and_still_marked(gsd):
    gsd.at_var("A", 0)
    gsd.hold("NEW", "POOL", 200e6, TEN, at=101)
    results = gsd.run()
    assert results.of("intraday_mtm") == {"NEW": 2e6}
    assert "could not be tested for: NEW." in results.warnings
