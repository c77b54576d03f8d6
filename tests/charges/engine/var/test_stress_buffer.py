"""100m of POOL loses 50,000 a basis point, and has 500,000 of spread risk."""

import pytest

from tests.charges.engine.sample import MON, TUE

CALM = [1, -1] * 500
ZIGZAG = [0.01, -0.01] * 200


@pytest.fixture
def bonds(mbsd):
    mbsd.state("var", "horizon_days = 1", "lookback_days = 250")
    mbsd.state("stress_buffer", 'method = "tail_gap"')
    mbsd.hold("A", "POOL", 100e6)
    return mbsd


@pytest.fixture
def shares(nscc):
    nscc.state("var", "horizon_days = 1", "proxy_history = true")
    nscc.state("stress_buffer", 'method = "tail_gap"')
    nscc.security("BROAD", type="etf", diversified="yes")
    return nscc


@pytest.mark.parametrize(("periods", "buffer"), [(1000, 725_000), (1001, 600_000)])
def test_it_is_half_the_gap_to_the_mean_of_the_worst_three_in_a_thousand(bonds, periods, buffer):
    bonds.curve([40, 30, 20, 10, *CALM[4:], 1][:periods])
    results = bonds.run()
    assert results.of("stress_buffer") == {"A": pytest.approx(buffer, abs=1)}
    assert results.of("var_charge") == {"A": pytest.approx(550_000, abs=1)}
    assert results.of("total") == {"A": pytest.approx(550_000 + buffer, abs=1)}


def test_it_is_used_up_as_var_rises(bonds):
    bonds.curve([40, 30, 20, *CALM[:900], 30, -30, 30, -30, 30, -30, 30, -30], last=TUE)
    bonds.hold("A", "POOL", 100e6, TUE)
    results = bonds.run()
    assert results.of("market_var")["A"] > 500_000 + 50_000 * (40 + 30 + 30) / 3
    assert results.of("stress_buffer") == {}


def test_losses_older_than_its_look_back_do_not_count(bonds):
    bonds.state("stress_buffer", "effective = 2000-01-01", "lookback_days = 500")
    bonds.curve([40, *CALM[:500]])
    assert bonds.run().of("stress_buffer") == {}


def test_it_is_nothing_where_var_comes_from_the_feed(bonds):
    bonds.curve([40, *CALM[:299]])
    bonds.hold("FED", "POOL", 100e6)
    bonds.var("FED", 0)
    assert set(bonds.run().of("stress_buffer")) == {"A"}


def test_it_needs_no_history_if_all_var_is_fed(bonds, shares):
    bonds.var("A", 1)
    shares.at_var("A", 1)
    assert bonds.run().of("stress_buffer") == shares.run().of("stress_buffer") == {}


def test_it_is_off_until_it_is_switched_on(mbsd):
    mbsd.hold("A", "POOL", 100e6)
    mbsd.curve([40, *CALM])
    assert mbsd.run().of("stress_buffer") == {}


def test_a_crash_before_vars_window_still_counts_for_shares(shares):
    shares.closes("BROAD", [-0.3, 0.2, *ZIGZAG[:300]])
    shares.hold("LONG", "BROAD", 100_000)
    shares.hold("SHORT", "BROAD", -100_000)
    results = shares.run()
    assert results.of("market_var") == {"LONG": 600_000, "SHORT": 600_000}
    assert results.of("stress_buffer") == {"LONG": 720_450, "SHORT": 420_450}  # 30% of the loss + 1,500 − 600,000


def test_another_shares_longer_history_does_not_thin_out_the_tail(shares):
    shares.closes("BROAD", [-0.3, *ZIGZAG[:300]])
    shares.closes("OLD", ZIGZAG * 2)
    shares.hold("A", "BROAD", 100_000)
    assert shares.run().of("stress_buffer") == {"A": 720_450}


def test_a_gap_in_the_closes_is_not_one_move(shares):
    shares.closes("OLD", ZIGZAG)
    shares.closes("BROAD", [-0.01] * 100 + ZIGZAG[:300], without=range(1, 100))
    shares.hold("A", "BROAD", 100_000)
    assert shares.run().of("stress_buffer") == {}


def test_months_with_no_closes_at_all_are_not_one_move(shares):
    shares.closes("BROAD", [0.01] * 200 + ZIGZAG[:300], without=range(5, 200))
    shares.hold("A", "BROAD", -100_000)
    assert shares.run().of("stress_buffer") == {}


@pytest.mark.parametrize("horizon", [1, 3])
def test_months_with_no_yields_are_not_one_move(bonds, horizon):
    bonds.state("var", "effective = 2000-01-01", f"horizon_days = {horizon}")
    bonds.curve([*CALM[:20], *[1] * 200, *CALM[:300]])
    del bonds.feeds["yields"][21:220]
    assert bonds.run().of("stress_buffer") == {}


def test_a_fall_over_a_week_in_which_the_market_was_shut_counts(shares):
    shares.closes("BROAD", [0, 0, 0, 0, -0.3, *ZIGZAG[:300]], without=range(1, 5))
    first, *_, reopened = shares.days(306)[:6]
    assert (reopened - first).days == 7
    shares.hold("A", "BROAD", 100_000)
    assert shares.run().of("stress_buffer") == {"A": 720_450}


def test_a_young_product_takes_its_targets_crash_but_loses_no_more_than_all(shares):
    shares.closes("BROAD", [-0.4, *ZIGZAG[:300]])
    shares.security("TRIPLE", type="etf", maps_to="BROAD", leverage=3)
    shares.closes("TRIPLE", [3 * move for move in ZIGZAG[:280]])
    shares.hold("A", "TRIPLE", 100_000)
    results = shares.run()
    assert results.of("stress_buffer") == {"A": round(0.3 * (10e6 + 1500 - results.of("market_var")["A"]), 2)}


@pytest.mark.parametrize("market", ["bonds", "shares"])
def test_nothing_after_a_runs_date_moves_it(request, market):
    book = request.getfixturevalue(market)
    if market == "bonds":
        book.curve([40, *CALM[:299]])
    else:
        book.closes("BROAD", [-0.3, *ZIGZAG[:300]])
        book.hold("A", "BROAD", 100_000)
    before = book.run().of("stress_buffer", MON)
    book.add("yields", Date=TUE, **{"5 Yr": 9})
    book.price("BROAD" if market == "shares" else "POOL", 40, TUE)
    assert book.run().of("stress_buffer", MON) == before != {}


@pytest.mark.parametrize(("days", "warns"), [(1249, True), (1250, False)])
def test_under_five_years_of_history_is_a_warning(bonds, days, warns):
    bonds.curve((CALM * 2)[:days])
    assert ("The stress buffer rests on under five years" in bonds.run().warnings) == warns


@pytest.mark.parametrize(("days", "warns"), [(300, True), (1300, False)])
def test_a_portfolio_of_young_shares_is_a_warning_though_others_are_old(shares, days, warns):
    moves = [0.001, -0.001] * 700
    shares.closes("OLD", moves)
    shares.closes("BROAD", moves[:days])
    shares.hold("A", "BROAD", 100_000)
    shares.hold("B", "OLD", 100_000)
    assert ("under five years of closes" in shares.run().warnings) == warns
