import pytest

CHARGE = "repo_interest_volatility"
ONE_BUCKET = 'buckets = [{ collateral = "generic", long_bps = 40, short_bps = 45, spread_bps = %d }]'


@pytest.mark.parametrize(
    ("method", "larger", "spread", "net_long", "net_short"),
    [
        ("net", "true", 5, 400, 450),
        ("by_position", "false", 0, 200, 650),
        ("by_position", "true", 0, 450, 450),
        ("by_position", "false", 5, 250, 700),
    ],
)
def test_each_method_rates_a_nearly_matched_book(gsd, method, larger, spread, net_long, net_short):
    gsd.state("repo", f'method = "{method}"', f"use_larger_rate = {larger}", ONE_BUCKET % spread)
    for account, sign in (("LONG", 1), ("SHORT", -1)):
        gsd.repo(account, sign * 1_000_000, 180)
        gsd.repo(account, sign * -800_000, 180)
    results = gsd.run()
    assert results.of(CHARGE) == results.of("var_charge") == {"LONG": net_long, "SHORT": net_short}


def test_a_bucket_includes_its_first_day_and_an_ended_repo_is_gone(gsd):
    for days in (-1, 0, 1, 29, 30, 89, 90):
        gsd.repo(f"D{days}", 3_600_000, days)
    assert gsd.run().of(CHARGE) == {"D1": 28, "D29": 812, "D30": 1_170, "D89": 3_471, "D90": 4_500}


def test_buckets_never_offset_each_other(gsd):
    gsd.repo("A", 3_600_000, 10)
    gsd.repo("A", -3_600_000, 10, "special")
    gsd.repo("A", -3_600_000, 30)
    assert gsd.run().of(CHARGE) == {"A": 280 + 780 + 1_170}
