import pytest

from tests.charges.engine.sample import MON, TUE, WED

FIRST, SECOND = f"{TUE} 09:15", f"{TUE} 09:30"


def funds(gsd, unit, var=100_000, quantities=(60_000_000, 40_000_000), **account):
    gsd.state("intraday_mtm", f'unit = "{unit}"')
    gsd.account("S", type="sponsored_omnibus", **account)
    gsd.price("NOTE", 100)
    for number, quantity in enumerate(quantities):
        gsd.hold(f"S/F{number}", "NOTE", quantity)
        gsd.var(f"S/F{number}", var)


@pytest.mark.parametrize(
    ("unit", "price", "more", "charges"),
    [
        ("portfolio", 99, {}, {}),
        ("account", 99, {}, {"S": 1_000_000}),
        ("account", 99.000001, {}, {}),
        ("account", 99, {"segregated": "yes"}, {}),
        ("account", 99, {"var": 1_666_666.67}, {"S": 1_000_000}),
        ("account", 99, {"var": 1_666_667}, {}),
        ("account", 98, {"quantities": (100_000_000, -60_000_000)}, {}),
    ],
)
def test_marks_and_var_charges_are_summed(gsd, unit, price, more, charges):
    funds(gsd, unit, **more)
    gsd.price("NOTE", price, FIRST)
    assert gsd.run().of("intraday_mtm") == charges


def test_no_loss_is_called_twice(gsd):
    funds(gsd, "account")
    for when, price in {FIRST: 99, SECOND: 97.5, f"{TUE} 09:45": 97.5}.items():
        gsd.price("NOTE", price, when)
    charged = {key[0]: amount for key, amount in gsd.run().charges.items() if key[3] == "intraday_mtm"}
    assert charged == {FIRST: 1_000_000, SECOND: 1_500_000}


@pytest.mark.parametrize(("seasoned", "charges"), [(["S/F0"], {"S": 1_000_000}), (["S/F0", "S/F1"], {})])
def test_the_third_break_holds_if_it_does_for_any_portfolio(gsd, seasoned, charges):
    funds(gsd, "account")
    for portfolio in seasoned:
        gsd.backtests(portfolio, [0] * 120)
    gsd.price("NOTE", 99, FIRST)
    assert gsd.run().of("intraday_mtm") == charges


def test_a_volatile_market_can_name_one_segregated_participant(gsd):
    funds(gsd, "account", segregated="yes")
    gsd.state(
        "volatile_market", f"effective = {MON}", f"until = {TUE}", "dollar_threshold = 250000", 'participant = "F1"'
    )
    gsd.price("NOTE", 99, FIRST)
    assert gsd.run().of("intraday_mtm") == {"S/F1": 400_000}


def test_it_cannot_name_one_that_is_not_segregated(gsd):
    funds(gsd, "account")
    gsd.state("volatile_market", f"effective = {MON}", f"until = {TUE}", 'participant = "F1"')
    assert "F1 is in no segregated account" in gsd.refusal()


def test_a_change_of_unit_between_two_cycles_calls_no_loss_again(gsd):
    funds(gsd, "account", quantities=(100_000_000,))
    gsd.state("intraday_mtm", f"effective = {WED}", 'unit = "portfolio"')
    gsd.price("NOTE", 99, FIRST)
    gsd.price("NOTE", 99, f"{WED} 09:15")
    charged = {key[0]: amount for key, amount in gsd.run().charges.items() if key[3] == "intraday_mtm"}
    assert charged == {FIRST: 1_000_000}
