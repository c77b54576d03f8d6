"""Who would fall short, where a study changes what collateral is worth or what form it must take."""

from typing import Any

import polars as pl

from charges.engine.deposits.on_deposit import FORM_SHORTFALLS, shortfall
from margin_admin.pages.blocks import Col, Table, money, number
from margin_admin.units import dollars

_RISE = pl.col("short_after") - pl.col("short")


def moves_collateral(before: pl.DataFrame, after: pl.DataFrame) -> bool:
    """Whether any deposit, or any shortfall in its form, differs between the two sides."""
    columns = [name for name in ("deposit", *FORM_SHORTFALLS) if name in before.columns]
    return not before[columns].equals(after[columns])


def by_account(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Each account whose shortfall is larger in some cycle, largest rise first."""
    then, now = (
        side.select("as_of", "account", "member", "deposit", short=shortfall(side)) for side in (before, after)
    )
    both = then.join(now, on=["as_of", "account", "member"], suffix="_after").sort("as_of")
    accounts = both.group_by("account", "member").agg(
        cycles=(pl.col("short") > 0).sum(),
        cycles_after=(pl.col("short_after") > 0).sum(),
        rise=_RISE.max(),
        deposit_change=(pl.col("deposit_after") - pl.col("deposit")).last(),
        last=pl.col("short").last(),
        last_after=pl.col("short_after").last(),
    )
    return accounts.filter(pl.col("rise") > 0).sort("rise", "account", descending=[True, False])


def table(accounts: pl.DataFrame) -> Table:
    """The rows of `by_account`, as the study's page shows them."""
    rows: list[list[Any]] = [[*row[:4], *map(dollars, row[4:])] for row in accounts.iter_rows()]
    columns: list[str | Col] = [
        "Account",
        "Member",
        number("Cycles short before"),
        number("Cycles short after"),
        money("Largest rise in shortfall"),
        money("Change in deposit, last cycle"),
        money("Shortfall before, last cycle"),
        money("Shortfall after, last cycle"),
    ]
    note = (
        "Based on the collateral held at each cycle. "
        "The shortfall is the largest of three: in total value, in cash, and in cash and Treasuries."
    )
    return Table("Who would fall short", columns, rows, "Nobody's shortfall would grow.", note)
