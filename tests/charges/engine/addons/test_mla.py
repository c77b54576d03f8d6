"""With a four-day horizon the one-day VaR is half the VaR. 2bn of NOTE is 1% of its group's volume and costs 2.4m."""

import pytest

from tests.charges.engine.sample import MON, NOON, TUE, WED


@pytest.fixture
def book(gsd):
    gsd.state("var", "horizon_days = 4")
    return gsd


def holds(book, portfolio, var, on=MON, **quantities):
    book.var(portfolio, var, on)
    for security, quantity in quantities.items():
        book.hold(portfolio, security, quantity, on)


def test_only_cost_above_the_threshold_is_charged(book):
    for name, var in {"NO-VAR": 0, "SOME": 2e6, "NEARLY": 11_999_999.95, "AT": 12e6}.items():
        holds(book, name, var, NOTE=2e9)
    assert book.run().of("mla") == {"NO-VAR": 2_400_000, "SOME": 2_000_000, "NEARLY": 0.01}


def test_a_hedged_group_pays_only_the_basis_cost_and_bills_have_none(book):
    holds(book, "HEDGED", 0, NOTE=1e9, NOTE2=-1e9)
    holds(book, "BILLS", 0, BILL=1.8e9)
    assert book.run().of("mla") == {"HEDGED": 400_000, "BILLS": 90_000}


def test_var_is_shared_by_volatility_times_gross_and_groups_do_not_offset(book):
    holds(book, "A", 8_360_000, NOTE=2e9, BILL=1.8e9)  # shares of 4m and 180,000
    holds(book, "B", 11_704_000, NOTE=2e9, BILL=1.8e9)  # 5.6m, and 252,000: more than the bills need
    assert book.run().of("mla") == {"A": 818_000, "B": 160_000}


def test_the_highest_step_that_the_cost_exceeds_scales_the_charge(book):
    steps = "scaling = [{ above_ratio = 2.0, factor = 0.8 }, { above_ratio = 4.0, factor = 0.5 }]"
    book.state("mla", steps, "proportion = 0.5")
    for name, var in {"AT-2": 2.4e6, "AT-4": 1.2e6, "OVER-4": 1e6}.items():
        holds(book, name, var, NOTE=2e9)
    assert book.run().of("mla") == {"AT-2": 960_000, "AT-4": 864_000, "OVER-4": 550_000}


def test_volume_is_the_mean_of_the_last_rows_up_to_the_runs_date_even_at_noon(book):
    book.state("asset_groups", "volume_days = 2")
    for day, volume in {"2026-02-27": 1e9, MON: 40e9, TUE: 60e9, WED: 1e9}.items():
        book.add("volumes", date=day, asset_group="UST_5_10", volume=volume)
    holds(book, "A", 0, NOON, NOTE=2e9)
    assert book.run().of("mla") == {"A": 4_800_000}


@pytest.mark.parametrize(
    ("day", "under", "at"), [(MON, "2027-03-01", "2027-03-02"), ("2024-02-29", "2025-02-27", "2025-02-28")]
)
def test_a_group_starts_on_the_anniversary_of_the_runs_date(book, day, under, at):
    for name, maturity in {"MATURED": "2020-01-15", "UNDER": under, "AT": at}.items():
        book.security(name, type="treasury", coupon=0, maturity=maturity)
        holds(book, name, 0, day, **{name: 1.1e9 if name == "AT" else 1.8e9})
    assert book.run().of("mla") == {"MATURED": 90_000, "UNDER": 90_000, "AT": 264_000}


@pytest.mark.parametrize(
    ("method", "second_sponsor", "var_charges", "charges"),
    [
        ("consolidated", "B", (2e6, 6e6), (9_200_000, 8_400_000)),  # half each of a cost of 19.2m
        ("consolidated", "A", (2e6, 6e6), (6_388_225.10, 5_588_225.10)),
        ("excess_amount", "B", (2e6, 6e6), (7_794_112.55, 9_805_887.45)),  # 5,623,549.80 shared 1 to 3
        ("excess_amount", "B", (0, 0), (9_600_000, 9_600_000)),
    ],
)
def test_a_member_is_consolidated_only_across_sponsors(book, method, second_sponsor, var_charges, charges):
    book.state("mla", f'method = "{method}"')
    book.account("B", second_sponsor, type="sponsored_omnibus", segregated="yes")
    holds(book, "A/FUND", var_charges[0], NOTE=4e9)
    holds(book, "B/FUND", var_charges[1], NOTE=4e9)
    assert book.run().of("mla") == {"A/FUND": charges[0], "B/FUND": charges[1]}


@pytest.mark.parametrize("method", ["consolidated", "excess_amount"])
def test_offsetting_positions_at_two_sponsors_keep_their_own_charges(book, method):
    book.state("mla", f'method = "{method}"')
    holds(book, "A/FUND", 0, NOTE=2e9)
    holds(book, "B/FUND", 0, NOTE=-2e9)
    assert book.run().of("mla") == {"A/FUND": 2_400_000, "B/FUND": 2_400_000}


def test_higher_of_does_not_count_as_var(book):
    book.state("higher_of", 'method = "always"')
    holds(book, "A/FUND", 12e6, NOTE=2e9)
    holds(book, "A/FUND", 2e6, NOON, NOTE=2e9)
    assert book.run().series("mla", "A/FUND") == [0, 2_000_000]


def test_at_nscc_the_haircut_counts_as_var(nscc):
    nscc.state("var", "horizon_days = 4", "haircut = 0.01")
    nscc.security("THIN", type="equity", illiquid="yes")
    holds(nscc, "A", 0, THIN=300_000)
    assert nscc.run().of("mla") == {"A": 165_000}  # 0.025 × 3 × 30m × 0.1 − 0.4 × 300,000 / 2
