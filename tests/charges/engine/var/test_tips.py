"""100m of LINKER or of PLAIN has a duration of 10, so it loses 100,000 a basis point."""

from dataclasses import replace

import pytest

from charges.engine.errata import TIPS_OFFSET
from charges.engine.inputs import CYCLE
from charges.engine.run import compute
from margin_admin.clock import AsOf
from tests.books import replay_of
from tests.charges.engine.sample import MON, NOON, TUE

SEESAW = [1, -1] * 130
APART = "TIPS offset nothing"


@pytest.fixture
def book(gsd):
    gsd.state("var", "horizon_days = 1", "lookback_days = 260", 'tips_curve = "real"')
    gsd.security("LINKER", type="tips", duration=10, maturity="2036-01-15")
    gsd.security("PLAIN", type="treasury", duration=10, maturity="2036-02-15")
    gsd.price("LINKER", 100, factor=1)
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
    assert APART not in results.warnings and "real yields" not in results.warnings


def test_with_no_real_yields_a_hedge_is_charged_for_both_legs(book):
    results = book.run()
    assert results.of("simulated_var") == {"OUTRIGHT": 100_000, "HEDGED": 200_000, "NOMINAL": 100_000}
    assert f"{APART}: with no real yields" in results.warnings


def test_edition_2026_ignores_real_yields_and_gives_no_offset(book):
    book.parameters = book.parameters.replace('tips_curve = "real"', "")
    book.real_curve([3 * move for move in SEESAW])
    results = book.run()
    assert results.of("simulated_var") == {"OUTRIGHT": 100_000, "HEDGED": 200_000, "NOMINAL": 100_000}
    assert f"{APART}: the parameters move them on the nominal curve" in results.warnings


def test_there_is_no_warning_where_no_tips_are_modelled(book):
    for account in ("OUTRIGHT", "HEDGED"):
        book.var(account, 1e6)
    assert APART not in book.run().warnings


def test_a_short_history_of_real_yields_counts_and_gives_no_offset(book):
    book.real_curve([3 * move for move in SEESAW[-20:]])
    results = book.run()
    assert results.of("simulated_var")["HEDGED"] == 300_000 + 100_000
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
    assert f"{APART}: over a quarter of the stress period" in book.run().warnings


def test_the_nominal_curve_under_the_name_of_the_real_one_is_not_used(book):
    tenors = ("Date", "5 Yr", "10 Yr", "30 Yr")
    book.feeds["real_yields"] = [{name: row[name] for name in tenors} for row in book.feeds["yields"]]
    assert f"{APART}: with no real yields" in book.run().warnings


@pytest.mark.parametrize(("missing", "hedged"), [(65, 200_000), (66, 400_000)])
def test_the_offset_goes_once_over_a_quarter_of_the_260_scenarios_lack_real_yields(book, missing, hedged):
    book.real_curve([3 * move for move in SEESAW[missing + 1 :]])
    assert book.run().of("simulated_var")["HEDGED"] == hedged


@pytest.mark.parametrize(("missing", "hedged"), [(5, 200_000), (6, 400_000)])
def test_the_offset_goes_once_over_a_quarter_of_the_20_stressed_days_lack_real_yields(book, missing, hedged):
    days = book.days(261)
    book.parameters += f"stress_start = {days[1]}\nstress_end = {days[20]}\n"
    book.real_curve([3 * move for move in SEESAW[missing + 1 :]])
    assert book.run().of("simulated_var")["HEDGED"] == hedged


def test_a_leg_that_only_gains_counts_as_nothing(book):
    book.feeds["yields"].clear()
    book.curve([1] * 260)
    assert book.run().of("simulated_var")["HEDGED"] == 100_000


def test_the_whole_stands_where_it_is_larger(book):
    """VaR is the third worst day. Each leg has only two bad ones, of 10 bps, and together they have four."""
    book.security("SHORTER", type="treasury", duration=5, maturity="2031-06-15")
    book.hold("BOTH", "LINKER", 100e6)
    book.hold("BOTH", "SHORTER", 200e6)
    for tenor, since in (("10 Yr", (10, 20)), ("5 Yr", (30, 40))):
        for place, row in enumerate(book.feeds["yields"]):
            row[tenor] = 4 + sum(place >= day for day in since) / 10
    assert book.run().of("simulated_var") == {"BOTH": 1_000_000}


def prepared(book):
    return replay_of(book.write()).prepare("GSD", AsOf.parse(MON), CYCLE, [])


def test_the_buffer_adds_each_legs_tail_loss_and_the_workings_show_each(book):
    """The long TIPS loses 900,000 on one day, and the short note 500,000 on another."""
    book.state("stress_buffer", 'method = "tail_gap"')
    book.feeds["yields"].clear()
    book.curve([9, -5, *SEESAW[2:]])
    run = prepared(book)
    tables = compute(run.inputs, run.state, detailed=True).tables
    hedged = {name: rows.filter(account="HEDGED") for name, rows in tables.items() if "account" in rows.columns}
    assert hedged["charges"]["stress_buffer"].item() == 100 * 0.5 * (1_400_000 - 200_000)
    legs = hedged["buffer_by_leg"]
    assert legs["leg"].to_list() == ["TIPS on the nominal curve", "The rest", "The whole portfolio"]
    assert legs["part"].to_list() == pytest.approx([900_000, 500_000, 0])
    assert hedged["buffer_periods"]["part"].to_list() == pytest.approx([900_000, 500_000])
    assert hedged["simulated_contributors"]["loss"].to_list() == pytest.approx([100_000, 100_000])
    assert hedged["terms"].select("simulated_legs", "simulated_whole").row(0) == (200_000, 0)


def test_a_run_from_before_the_correction_keeps_its_offset(book):
    run = prepared(book)
    outcome = compute(replace(run.inputs, errata=run.inputs.errata - {TIPS_OFFSET.key}), run.state)
    assert outcome.tables["charges"].filter(account="HEDGED")["simulated_var"].item() == 0
    assert "TIPS are under-covered" in " ".join(outcome.warnings)
