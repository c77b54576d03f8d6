"""Backtest observations: a close's margin against what its positions went on to lose."""

import datetime as dt

import polars as pl

from charges.engine.cents import to_cents
from charges.engine.dates import add_years, backtest_window
from charges.engine.holdings import PER_UNIT
from charges.engine.inputs import PORTFOLIO, UNIT_TYPES, Outcome, Reference, no_portfolios
from charges.engine.portfolios import by_portfolio

KEY = ["date", *PORTFOLIO]
NONE = no_portfolios(date=pl.Date, margin=pl.Int64, loss=pl.Int64).select(*KEY, "margin", "loss")
DEFICIENCY = (pl.col("loss") - pl.col("margin")).clip(lower_bound=0)


def losses(
    close: Outcome, positions: pl.DataFrame, then: pl.DataFrame, later: pl.DataFrame, due: dt.date, reference: Reference
) -> pl.DataFrame:
    """That close's observations whose loss is known, given the prices it used and the closing prices of `due`."""
    securities = reference.securities.select("security", "type", "maturity")
    matured = ~pl.col("type").is_in(UNIT_TYPES) & (pl.col("maturity") <= due).fill_null(False)
    before = then.join(securities, on="security").select("security", old="factor", before=pl.col("price") * PER_UNIT)
    moves = (
        before.join(securities, on="security")
        .join(later, on="security", how="left")
        .with_columns(price=pl.when(matured).then(100.0).otherwise("price"), factor=pl.coalesce("factor", "old"))
        .select("security", fall=pl.col("before") - pl.col("price") * PER_UNIT)
    )
    rows = by_portfolio(positions, reference.accounts).join(moves, on="security", how="left")
    lost = rows.group_by(PORTFOLIO).agg(lost=(pl.col("quantity") * pl.col("fall")).sum())
    unknown = (
        rows.filter(pl.col("fall").is_null())
        .group_by(*PORTFOLIO, "security")
        .agg(net=pl.col("quantity").sum().abs(), gross=pl.col("quantity").abs().sum())
        .filter(pl.col("net") > pl.col("gross") * 1e-14)
    )
    known = close.tables["trail"].drop_nulls("margin").join(lost, on=PORTFOLIO).join(unknown, on=PORTFOLIO, how="anti")
    return known.select(*KEY, "margin", loss=to_cents(known["lost"])).sort(KEY)


def observed(cycles: list[Outcome], latest: pl.DataFrame, feed: pl.DataFrame) -> pl.DataFrame:
    """These cycles' observations, with the losses that they and `latest` know; and the feed's, which win."""
    closes = [cycle.tables["trail"] for cycle in cycles if cycle.as_of.is_close]
    taken = pl.concat([NONE, *closes], how="diagonal").drop_nulls("margin").select(*KEY, "margin")
    known = pl.concat([latest, *(cycle.tables["losses"] for cycle in cycles)]).select(*KEY, "loss")
    sent = feed.select(*KEY, margin=to_cents(feed["margin"]), loss=to_cents(feed["loss"]))
    return pl.concat([taken.join(known, on=KEY, how="left").join(sent, on=KEY, how="anti"), sent])


def record(observations: pl.DataFrame, day: dt.date) -> pl.DataFrame:
    """By portfolio: trading days; and in the backtest window, known observations and deficiencies."""
    counted = pl.col("date").is_between(*backtest_window(day)) & pl.col("loss").is_not_null()
    return observations.group_by(PORTFOLIO).agg(
        trading_days=pl.col("date").is_between(add_years(day, -1), day, closed="left").sum().cast(pl.Int64),
        known_days=counted.sum().cast(pl.Int64),
        deficient_days=(counted & (pl.col("loss") > pl.col("margin"))).sum().cast(pl.Int64),
    )
