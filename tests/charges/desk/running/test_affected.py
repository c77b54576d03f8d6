"""A delivery marks the runs that read it, and no others."""

import pytest
from django.db import transaction

from charges.runs.models import current
from charges.runs.store.results import outcome_of
from tests.desk import REFERENCE, cycle

CLOSES = [f"2026-03-0{day}" for day in (2, 3, 4, 5, 6)]
CHECKS = ["2026-03-03 09:15", "2026-03-03 09:30"]
POOL = "as_of,account,security,quantity,contract_price\n2026-03-02,ALDER-M,POOL,1000000,100"
BOOK = REFERENCE | {
    "accounts": REFERENCE["accounts"] + "\nALDER-M,ALDER,MBSD,dealer",
    "securities_pool": "security,type,duration\nPOOL,mortgage,5\nIDLE,treasury,1",
    "positions_pool": POOL,
    "var_pool": "as_of,account,var\n2026-03-02,ALDER-M,10000",
    "prices_pool": "as_of,security,price\n2026-03-02,POOL,100",
    "prices_checks": f"as_of,security,price\n{CHECKS[0]},NOTE,99.9\n{CHECKS[1]},NOTE,99.8",
    **{f"{feed}_{close}": rows for close in CLOSES for feed, rows in cycle(close).items()},
}
PRICE, DATED = "as_of,security,price\n", "date,account,"


@pytest.fixture
def week(desk):
    desk.at("2026-03-20 18:00")
    desk.deliver(**BOOK)
    desk.run()
    return desk


def marked():
    return sorted(f"{run.division} {run.as_of}" for run in current().exclude(rerun_because=""))


def gsd(*times):
    return sorted(f"GSD {time}" for time in times)


DELIVERIES = [
    ("prices", f"{PRICE}{CHECKS[0]},NOTE,99.7", gsd(CHECKS[0])),  # 09:30 has a price of its own
    ("prices", f"{PRICE}{CHECKS[0]},BOND,99.7", gsd(*CHECKS)),  # until the close prices it again
    ("prices", f"{PRICE}2026-03-02,IDLE,99", []),  # nobody holds it
    ("prices", f"{PRICE}2026-03-03,NOTE,99", gsd("2026-03-03", "2026-03-06")),  # its backtest ends on the 6th
    ("prices", f"{PRICE}2026-03-04,NOTE,99\n2026-03-06,NOTE,99", gsd("2026-03-04", "2026-03-06")),
    ("var", "as_of,account,var\n2026-03-04,ALDER-D,1", gsd("2026-03-04")),
    ("positions", cycle("2026-03-02", par=5)["positions"], gsd("2026-03-02", *CHECKS, "2026-03-05")),
    ("yields", "date,10 Yr\n2026-03-05,4", gsd("2026-03-05", "2026-03-06")),
    ("yields", "date,10 Yr\n2026-03-02,4", [*gsd(*CLOSES, *CHECKS), "MBSD 2026-03-02"]),  # not MBSD's checks
    ("volumes", "date,asset_group,volume\n2026-03-02,UST_5_10,1000", gsd(*CLOSES)),
    ("liquidity", "date,daily_liquidity_need\n2026-03-04,1000", gsd("2026-03-05", "2026-03-06")),
    ("liquidity", "date,daily_liquidity_need\n2026-01-02,1000", []),  # a breach then would have ended
    ("backtests", f"{DATED}margin,loss\n2023-03-02,ALDER-D,1,2", []),
    ("repo_rates", "date,rate\n2026-03-02,4", []),
]


def test_it_marks_only_the_runs_that_read_it(week):
    for feed, rows, expected in DELIVERIES:
        with transaction.atomic():
            week.deliver(**{feed: rows})
            assert marked() == expected, f"{feed}: {rows}"
            transaction.set_rollback(True)


def test_a_correction_that_changes_only_a_later_backtest_reaches_it(week):
    """The close's own figures stay as they were, since its VaR is sent and its mark is 0."""
    week.deliver(prices=f"{PRICE}2026-03-05,NOTE,90")
    week.run()
    week.deliver(positions=cycle("2026-03-02", par=50_000_000)["positions"])
    week.run()
    losses = outcome_of(current(division="GSD", date="2026-03-05").get()).tables["losses"]
    assert losses.filter(account="ALDER-D")["loss"].to_list() == [5_000_000_00]
