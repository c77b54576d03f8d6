"""100m of LINKER or of PLAIN has a duration of 10, so it loses 100,000 a basis point."""

import pytest

from tests.charges.engine.sample import MON, NOON, TUE

SEESAW = [1, -1] * 130
UNDER_COVERED = "TIPS are under-covered"


@pytest.fixture
def book(gsd):
    gsd.state("var", "horizon_days = 1", "lookback_days = 260", 'tips_curve = "real"')
    gsd.security("LINKER", type="tips", duration=10, maturity="2036-01-15")
    gsd.security("PLAIN", type="treasury", duration=10, maturity="2036-02-15")
    gsd.hold("OUTRIGHT", "LINKER", 100e6)
    gsd.hold("HEDGED", "LINKER", 100e6)
    gsd.hold("HEDGED", "PLAIN", -100e6)
    gsd.hold("NOMINAL", "PLAIN", 100e6)
    gsd.curve(SEESAW)
    return gsd


@pytest.mark.parametrize(("times", "outright", "hedged"), [(3, 300_000, 200_000), (-3, 300_000, 400_000)])
def test_tips_move_with_the_real_yields_of_the_same_days(book, times, outright, hedged):
    book.real_curve([times * move for move in SEESAW])
    results = book.run()
    expected = {"OUTRIGHT": outright, "HEDGED": hedged, "NOMINAL": 100_000}
    assert results.of("simulated_var") == results.of("filtered_var") == expected
    assert UNDER_COVERED not in results.warnings and "real yields" not in results.warnings


def test_with_no_real_yields_the_run_goes_on_and_warns(book):
    results = book.run()
    assert results.of("simulated_var") == {"OUTRIGHT": 100_000, "NOMINAL": 100_000}
    assert f"{UNDER_COVERED}: with no real yields" in results.warnings


def test_edition_2026_ignores_real_yields_and_warns(book):
    book.parameters = book.parameters.replace('tips_curve = "real"', "")
    book.real_curve([3 * move for move in SEESAW])
    results = book.run()
    assert results.of("simulated_var") == {"OUTRIGHT": 100_000, "NOMINAL": 100_000}
    assert f"{UNDER_COVERED}: the parameters move them on the nominal curve" in results.warnings


def test_there_is_no_warning_where_no_tips_are_modelled(book):
    for account in ("OUTRIGHT", "HEDGED"):
        book.var(account, 1e6)
    assert UNDER_COVERED not in book.run().warnings


def test_a_short_history_of_real_yields_counts_and_warns(book):
    book.real_curve([3 * move for move in SEESAW[-20:]])
    results = book.run()
    assert results.of("simulated_var")["HEDGED"] == 200_000
    assert "over a quarter of the scenarios have no real yields, which begin on 2026-01-30" in results.warnings


def test_real_yields_that_have_stopped_coming_warn(book):
    book.real_curve(SEESAW, last="2026-02-20")
    assert "The latest real yields are of 2026-02-20." in book.run().warnings


def test_a_days_real_yields_are_unknown_until_its_close(book):
    book.feeds["yields"].clear()
    book.curve([*SEESAW, 1], last=TUE)
    book.real_curve([*(2 * move for move in SEESAW), 40], last=TUE)
    for when in (NOON, TUE):
        book.hold("HEDGED", "LINKER", 100e6, when)
        book.hold("HEDGED", "PLAIN", -100e6, when)
    results = book.run()
    assert results.of("filtered_var", MON)["HEDGED"] == results.of("filtered_var", NOON)["HEDGED"] == 100_000
    assert results.of("filtered_var", TUE) == {"HEDGED": 682_641.93}  # × √(0.97 + 0.03 × 39²)


def test_a_tenor_that_is_blank_for_a_day_is_no_move(book):
    book.real_curve(SEESAW)
    for row in book.feeds["real_yields"]:
        row["5 Yr"] = float(row["5 Yr"]) - 1
    book.feeds["real_yields"][-1] |= dict.fromkeys(("7 Yr", "10 Yr", "20 Yr", "30 Yr"), "")
    results = book.run()
    assert "HEDGED" not in results.of("simulated_var") | results.of("filtered_var")


def test_a_long_gap_is_not_one_days_move(book):
    book.state("stress_buffer", 'method = "tail_gap"')
    book.real_curve([*SEESAW[:200], *[2] * 50, *SEESAW[:10]])
    del book.feeds["real_yields"][201:250]
    assert "HEDGED" not in book.run().of("stress_buffer")


def test_real_yields_that_lack_the_stress_period_warn(book):
    days = book.days(261)
    book.parameters += f"stress_start = {days[0]}\nstress_end = {days[20]}\n"
    book.real_curve(SEESAW[:230])
    assert f"{UNDER_COVERED}: over a quarter of the stress period" in book.run().warnings


def test_the_nominal_curve_under_the_name_of_the_real_one_is_not_used(book):
    tenors = ("Date", "5 Yr", "10 Yr", "30 Yr")
    book.feeds["real_yields"] = [{name: row[name] for name in tenors} for row in book.feeds["yields"]]
    assert f"{UNDER_COVERED}: with no real yields" in book.run().warnings
