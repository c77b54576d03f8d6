"""Files that read well but cannot mean what they say."""

import polars as pl

from charges.engine.bonds import TENORS
from charges.feeds.definitions import SECURITIES, YIELDS, Feed
from margin_admin.errors import Fault, listed
from margin_admin.tables.faults import row_faults
from margin_admin.tables.table import Table

_SIDES = ("side", "longshort", "buysell", "direction", "ls", "bs")
_LOWEST_COUPON = 0.125  # the Treasury's minimum, in percent


def faults(feed: Feed, frame: pl.DataFrame, table: Table) -> list[Fault]:
    if feed is SECURITIES:
        fractions = frame.filter(pl.col("coupon").is_between(0, _LOWEST_COUPON, closed="none"))
        return row_faults(
            fractions, "coupon", "The coupon {} looks like a fraction.", "Give it in percent: 4.25, not 0.0425."
        )
    if feed is YIELDS:
        highest = frame.select(pl.max_horizontal(pl.col(list(TENORS)[-4:]).max())).item()
        if highest is not None and 0 < highest < 0.2:
            return [
                Fault("The yields look like fractions.", table.file, remedy="Give them in percent: 4.25, not 0.0425.")
            ]
    if feed.amount and (side := next((table.extra[name] for name in _SIDES if name in table.extra), None)) is not None:
        unsigned = frame.filter(side.str.contains(r"(?i)^\s*(s|short|sell|sold)\s*$") & (frame[feed.amount] > 0))
        return row_faults(
            unsigned, feed.amount, "{} is positive, on a row marked short or sell.", "Make a short negative."
        )
    return []


def notes(feed: Feed, table: Table) -> list[str]:
    absent = [tenor for tenor in TENORS if tenor not in table.headers] if feed is YIELDS else []
    note = (
        f"{table.file} has no {listed(absent)}, which will be filled from "
        "its other tenors. Is it the nominal par curve?"
    )
    return [note] * bool(absent)
