import datetime as dt

import polars as pl
import pytest

from charges.studies.impact.comparing import compared
from charges.studies.impact.statistics import Comparison
from charges.studies.impact.totals import totals_of
from margin_admin.pages.blocks import Table

EVE, NEW_YEAR = dt.date(2025, 12, 31), dt.date(2026, 1, 2)
MEMBERS = pl.DataFrame({"member": ["ALDER", "BIRCH"], "capital": [1000.0, 1000.0]})
ACCOUNTS = pl.DataFrame({"account": ["ALDER-D", "BIRCH-D"], "participant": "", "member": MEMBERS["member"]})


def side(requirement, intraday):
    """Each account loses $10 after each close, and only ALDER-D is charged intraday, on 2 January."""
    days = pl.DataFrame({"date": [EVE, NEW_YEAR], "next_day": [NEW_YEAR, dt.date(2026, 1, 5)]})
    rows = ACCOUNTS.join(days, how="cross").with_columns(
        as_of=pl.col("date").dt.combine(dt.time(23)), cents=requirement
    )
    morning = dt.datetime.combine(NEW_YEAR, dt.time(9, 15))
    return {
        "figures": rows.select("account", "participant", "as_of", var_charge="cents", total="cents"),
        "required": rows.select("account", "member", "as_of", var_charge="cents", requirement="cents", deposit=0),
        "under": rows.select("account", "participant", "as_of").clear(),
        "intraday": ACCOUNTS.head(1).select("account", "participant", as_of=morning, amount=intraday),
        "observations": rows.select("date", "account", "participant", loss=1000, margin="cents"),
        "days": days,
    }


def backtest(comparison):
    (table,) = (block for block in comparison.blocks() if isinstance(block, Table) and block.title == "Backtest")
    return table.rows


@pytest.mark.parametrize(
    ("member", "year", "before", "after"),
    [
        ("", 0, [4, 4, 0, 16], [4, 3, 0.25, 9]),
        ("ALDER", 2025, [1, 1, 0, 4], [1, 0, 1, 0]),  # covered by a charge of the next year
        ("ALDER", 2026, [1, 1, 0, 4], [1, 1, 0, 3]),
        ("BIRCH", 2025, [1, 1, 0, 4], [1, 1, 0, 3]),
        ("NOBODY", 0, [0, 0, None, 0], [0, 0, None, 0]),
    ],
)
def test_the_backtests_of_members_and_years_are_parts_of_the_whole(member, year, before, after):
    sides = side(600, intraday=0), side(700, intraday=300)
    comparison = Comparison(*sides, MEMBERS, member, year)
    assert backtest(comparison) == [["Before", *before], ["After", *after]]
    assert Comparison(*map(totals_of, sides), MEMBERS, member, year).blocks() == comparison.blocks()


def test_the_largest_change_may_be_a_fall_and_a_base_of_zero_or_none_gives_no_share():
    rows = pl.DataFrame(
        [("A", 100, 200, 100, 0, None), ("B", 900, 100, 400, 0, None), ("B", 100, 300, 200, 100, None)],
        ["member", "before", "after", "var", "deposit", "capital"],
        orient="row",
    )
    assert list(compared(rows, "member").items()) == [
        ("B", [5, 2, -3, -8, -0.5, -2, 2, 2, None, None]),
        ("A", [1, 2, 1, 1, 1, 1, None, None, None, None]),
    ]
