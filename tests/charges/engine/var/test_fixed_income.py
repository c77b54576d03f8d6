"""100m of POOL has a duration of 5, so it loses 50,000 a basis point."""

import pytest

from tests.charges.engine.sample import MON, NOON, TUE

SEESAW = [1, -1] * 125
SPIKES = [10, 20, 30, 40, 50]


@pytest.fixture
def book(gsd):
    gsd.state("var", "horizon_days = 1")
    gsd.hold("A", "POOL", 100e6)
    return gsd


@pytest.mark.parametrize(("scenarios", "var"), [(299, 1_500_000), (300, 1_000_000)])
def test_var_is_the_loss_at_the_rank_rounded_up(book, scenarios, var):
    book.curve(SPIKES + [0] * (scenarios - 5))
    assert book.run().of("simulated_var") == {"A": var}


def test_the_rank_is_exact_where_floats_overshoot(mbsd):
    mbsd.state("var", "horizon_days = 1", "confidence = 0.936")  # 0.936 × 2125 is 1989, but a hair more in floats
    mbsd.hold("A", "POOL", 100e6)
    mbsd.curve([0] * (1989 - 1) + [1] + [2] * (2125 - 1989))
    assert mbsd.run().of("simulated_var") == {"A": 50_000}


def test_a_scenario_spans_the_horizon_and_a_sure_gain_is_no_var(mbsd):
    mbsd.hold("LONG", "POOL", 100e6)
    mbsd.hold("SHORT", "POOL", -100e6)
    mbsd.curve([1] * 252)
    assert mbsd.run().of("simulated_var") == {"LONG": 150_000}


@pytest.mark.parametrize(("last_stressed", "var"), [(3, 500_000), (2, 50_000)])
def test_older_scenarios_count_only_inside_the_stress_period(gsd, last_stressed, var):
    days = gsd.days(256)
    stress = f"stress_start = {days[1]}", f"stress_end = {days[last_stressed]}"
    gsd.state("var", "horizon_days = 1", "lookback_days = 250", *stress)
    gsd.hold("A", "POOL", 100e6)
    gsd.curve(SPIKES + SEESAW)
    assert gsd.run().of("simulated_var") == {"A": var}


def test_filtering_scales_calm_days_up_to_a_volatile_today(book):
    book.curve([*SEESAW, 10])
    results = book.run()
    assert results.of("simulated_var") == {"A": 50_000}
    assert results.of("filtered_var") == {"A": 99_624.29}  # × √(0.97 + 0.03 × 10²)
    assert results.of("market_var") == {"A": 599_624.29}


@pytest.mark.parametrize(("scaled_by", "var"), [("after", 98_532.93), ("before", 500_000)])
def test_the_volatility_before_a_move_does_not_damp_it(book, scaled_by, var):
    """σ is 1 before the jump of 10, √(0.75 + 0.25 × 10²) after it, and 1 again today."""
    book.state(
        "var", f"effective = {MON}", f'scaled_by = "volatility_{scaled_by}"', "decay = 0.75", "confidence = 0.999"
    )
    book.curve([*SEESAW, 10, *SEESAW])
    assert book.run().of("filtered_var") == {"A": var}


def test_sigma_is_at_least_a_tenth_of_a_basis_point(book):
    book.curve([0.05, -0.05] * 125 + [10])
    assert book.run().of("filtered_var") == {"A": 43_318.77}  # 2,500 × √(0.97 × 0.05² + 3) / 0.1


def test_a_days_yields_are_unknown_until_its_close(book):
    book.curve([*SEESAW, 10], last=TUE)
    book.hold("A", "POOL", 100e6, NOON)
    book.hold("A", "POOL", 100e6, TUE)
    assert book.run().series("filtered_var", "A") == [50_000, 50_000, 99_624.29]


def test_spread_risk_is_on_the_net_and_the_floor_on_the_gross(book):
    book.security("POOL2", type="mortgage", duration=5)
    book.hold("A", "POOL2", -60e6)
    book.hold("HEDGED", "POOL", 100e6)
    book.hold("HEDGED", "POOL2", -100e6)
    book.curve(SEESAW)
    results = book.run()
    assert results.of("spread_risk") == {"A": 200_000}
    assert results.of("var_floor") == {"A": 80_000, "HEDGED": 100_000}
    assert results.of("market_var") == {"A": 220_000, "HEDGED": 100_000}


def test_exposure_follows_each_bonds_own_coupon_dates(gsd):
    bonds = {
        "COUPON-TODAY": (4, "2027-03-02", 100, 9_707.80),  # (2/1.02² + 2 × 102/1.02³) / 2
        "DISCOUNT": (0, "2026-09-02", 98, 4_802),  # 50 × 0.98²
        "MONTH-END": (0, "2026-04-30", 100, 1_629.83),  # 50 × 59/181, from 31 October
        "MID-MONTH": (0, "2026-04-29", 100, 1_593.41),  # 50 × 58/182
        "THIRTIETH": (0, "2026-08-30", 100, 4_945.36),  # 50 × 181/183, from 28 February
        "LEAP": (0, "2028-02-29", 100, 19_945.65),  # 50 × (3 + 182/184)
        "TOMORROW": (0, "2026-03-03", 100, 27.62),  # 50 × 1/181
        "MATURED": (4, MON, 100, 0),
    }
    gsd.state("var", "horizon_days = 1")
    gsd.curve(SEESAW)
    for name, (coupon, maturity, price, _) in bonds.items():
        gsd.security(name, type="treasury", coupon=coupon, maturity=maturity)
        gsd.price(name, price)
        gsd.hold(name, name, 100e6)
    assert gsd.run().of("simulated_var") == {name: var for name, (*_, var) in bonds.items() if var}


def test_the_factor_scales_value_and_exposure(book):
    book.security("TIP", type="tips", coupon=0, maturity="2026-09-02")
    book.price("TIP", 100, factor=1.2)
    book.price("POOL", 90, factor=0.5)
    book.hold("B", "TIP", 100e6)
    book.curve(SEESAW)
    results = book.run()
    assert results.of("simulated_var") == {"A": 22_500, "B": 6_000}
    assert results.of("spread_risk") == {"A": 225_000, "B": 240_000}


def test_exposure_is_split_between_tenors_and_stops_at_the_ends(book):
    for name, duration in {"BETWEEN": 6.5, "NEXT": 7, "BEYOND": 40, "UNDER": 0.02}.items():
        book.security(name, type="mortgage", duration=duration)
        book.hold(name, name, 100e6)
    book.curve(SEESAW, tenors=["1 Mo", "5 Yr", "30 Yr"])
    assert book.run().of("simulated_var") == {"A": 50_000, "BETWEEN": 16_250, "BEYOND": 400_000, "UNDER": 200}


def test_a_blank_tenor_is_filled_in_years_and_flat_at_the_ends(book):
    book.security("LONG", type="mortgage", duration=30)
    book.hold("B", "LONG", 100e6)
    book.curve(SEESAW, tenors=["10 Yr"])
    for row in book.feeds["yields"]:
        row.update(dict.fromkeys(["5 Yr", "7 Yr", "20 Yr", "30 Yr"], ""))
    assert book.run().of("simulated_var") == {"A": 14_285.71, "B": 300_000}  # 5 years is 2/7 of the way from 3 to 10


def test_a_var_row_replaces_the_model_only_for_its_own_run_and_portfolio(book):
    book.curve(SEESAW)
    book.hold("SENT", "POOL", 100e6)
    book.var("SENT", 7)
    book.var("EMPTY", 9)
    book.var("A", 11, f"{MON} 12:00")
    results = book.run()
    assert results.of("var_charge") == {"A": 550_000, "SENT": 7, "EMPTY": 9}
    assert results.of("var_floor") == {"A": 50_000}
