"""Files that read well but cannot mean what they say."""

import polars as pl

from charges.engine.bonds import TENORS
from charges.feeds.definitions import BASKETS, SECURITIES, YIELDS, Feed
from margin_admin.errors import Fault, listed
from margin_admin.tables.faults import row_faults
from margin_admin.tables.table import Table

_SIDES = ("side", "longshort", "buysell", "direction", "ls", "bs", "longshortindicator", "positiontype", "sign")
_REAL_CURVE = {"5 YR", "7 YR", "10 YR", "20 YR", "30 YR"}
_LOWEST_COUPON = 0.125  # the Treasury's minimum, in percent


def faults(feed: Feed, frame: pl.DataFrame, table: Table) -> list[Fault]:
    return _foreign(feed, frame, table) + _misstated(feed, frame, table)


def _foreign(feed: Feed, frame: pl.DataFrame, table: Table) -> list[Fault]:
    name = next((name for name in ("currency", "ccy") if name in table.extra), None)
    if not name or not feed.dated_by or feed is BASKETS:
        return []
    rows = frame.with_columns(currency=table.extra[name].str.strip_chars().str.to_uppercase())
    foreign = rows.filter(pl.col("currency").str.contains("^[A-Z]{3}$") & (pl.col("currency") != "USD"))
    return row_faults(foreign, "currency", "The row is in {}, and every figure is taken as dollars.", "Convert it.")


def _misstated(feed: Feed, frame: pl.DataFrame, table: Table) -> list[Fault]:
    if feed is SECURITIES:
        fractions = frame.filter(pl.col("coupon").is_between(0, _LOWEST_COUPON, closed="none"))
        return row_faults(
            fractions, "coupon", "The coupon {} looks like a fraction.", "Give it in percent: 4.25, not 0.0425."
        )
    if feed is YIELDS:
        if set(table.headers.values()) >= _REAL_CURVE and len(table.headers) == len(_REAL_CURVE) + 1:
            remedy = "Download the Daily Treasury Par Yield Curve Rates instead."
            return [Fault("These are the Treasury's real (TIPS) yields, not par yields.", table.file, remedy=remedy)]
        highest = frame.select(pl.max_horizontal(pl.col(list(TENORS)[-4:]).max())).item()
        if highest is not None and 0 < highest < 0.2:
            return [
                Fault("The yields look like fractions.", table.file, remedy="Give them in percent: 4.25, not 0.0425.")
            ]
    if feed.amount and (side := next((table.extra[name] for name in _SIDES if name in table.extra), None)) is not None:
        unsigned = frame.filter(
            side.str.contains(r"(?i)^\s*(s|sh|short|sell|sold|sell short|short sale|-)\s*$") & (frame[feed.amount] > 0)
        )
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
    return [note] if absent else []
