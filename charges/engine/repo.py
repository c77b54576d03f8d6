"""Repo interest volatility (SR-FICC-2022-005)."""

import numpy as np
import polars as pl

from charges.engine.cents import sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term, Working
from charges.engine.holdings import index_of
from charges.engine.inputs import PORTFOLIO
from margin_admin.errors import Fault, refuse_if
from margin_admin.units import Unit
from members.terms import GSD, portfolio_name
from parameters.schedules.repo import Repo


def compute(sheet: Sheet) -> Figures:
    schedule, count = sheet.parameters[Repo], sheet.holdings.count
    repos = _in_buckets(sheet.inputs.repos, sheet, schedule)
    buckets, shape = schedule.buckets, (count, len(schedule.buckets))
    cells = index_of(repos, sheet.portfolios, PORTFOLIO, "p") * len(buckets) + repos["bucket"].to_numpy()
    position = repos["start_amount"].to_numpy() * repos["days"].to_numpy() / 360
    long, short = (
        sum_by(cells, np.maximum(side, 0), count * len(buckets)).reshape(shape) for side in (position, -position)
    )
    long_bps, short_bps, spread_bps = (
        np.array([getattr(bucket, rate) for bucket in buckets]) for rate in ("long_bps", "short_bps", "spread_bps")
    )
    if schedule.method == "net":
        long_bps = short_bps = np.where(long > short, long_bps, short_bps)
    else:
        if schedule.use_larger_rate:
            long_bps = short_bps = np.maximum(long_bps, short_bps)
        long_bps, short_bps = long_bps + spread_bps, short_bps + spread_bps
    charge = np.abs(long * long_bps - short * short_bps) / 1e4

    p, b = np.nonzero(long + short)
    figures = {"long": long, "long_bps": long_bps, "short": short, "short_bps": short_bps, "charge": charge}
    table = pl.DataFrame(
        {"p": p, "bucket": pl.Series([bucket.name for bucket in buckets], dtype=pl.String).gather(b)}
        | {name: np.broadcast_to(values, shape)[p, b] for name, values in figures.items()}
    )
    return Figures({"repo_interest_volatility": to_cents(charge.sum(axis=1))}, tables={"repo_buckets": table})


def _in_buckets(repos: pl.DataFrame, sheet: Sheet, schedule: Repo) -> pl.DataFrame:
    days = pl.col("days")
    fits = [
        pl.when((pl.col("collateral") == bucket.collateral) & (days >= bucket.from_days) & (days < bucket.end)).then(b)
        for b, bucket in enumerate(schedule.buckets)
    ]
    repos = repos.with_columns(days=(pl.col("end_date") - sheet.inputs.day).dt.total_days())
    repos = repos.with_columns(bucket=pl.coalesce(*fits, pl.lit(None, pl.Int32)))
    lost = repos.filter(pl.col("bucket").is_null()).select(*PORTFOLIO, "collateral", "end_date", "days")
    refuse_if(
        Fault(f"A {collateral} repo of {portfolio_name(*key)} that ends on {end}, in {left} days, is in no bucket.")
        for *key, collateral, end, left in lost.unique(maintain_order=True).iter_rows()
    )
    return repos


CHARGE = Charge(
    (GSD,),
    compute,
    (
        Component(
            "repo_interest_volatility",
            "Repo interest volatility",
            "Σ over the buckets of |long × long rate − short × short rate|",
            "A repo's position is its start amount × days to its end / 360. The rates shown are those applied, "
            "after the method, the larger-rate rule and the spread.",
            (
                Working(
                    "repo_buckets",
                    "By bucket",
                    (
                        Term("bucket", "Bucket", Unit.TEXT),
                        Term("long", "Long position"),
                        Term("long_bps", "Long rate", Unit.BPS, confidential=True),
                        Term("short", "Short position"),
                        Term("short_bps", "Short rate", Unit.BPS, confidential=True),
                        Term("charge", "Charge"),
                    ),
                ),
            ),
            ("repo",),
            ("repos",),
            house=False,
        ),
    ),
)
