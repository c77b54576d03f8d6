"""Repo interest volatility (SR-FICC-2022-005)."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from charges.engine.cents import Flags, Floats, sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term, Working
from charges.engine.inputs import PORTFOLIO
from charges.engine.portfolios import portfolio_of
from margin_admin.errors import Fault, refuse_if
from margin_admin.units import Unit
from members.terms import GSD, portfolio_name
from parameters.schedules.repo import Bucket, Repo


def compute(sheet: Sheet) -> Figures:
    schedule, count = sheet.parameters[Repo], sheet.holdings.count
    repos = _in_buckets(sheet.inputs.repos, sheet, schedule)
    buckets, shape = schedule.buckets, (count, len(schedule.buckets))
    cells = portfolio_of(repos, sheet.portfolios) * len(buckets) + repos["bucket"].to_numpy()
    position = repos["start_amount"].to_numpy() * repos["days"].to_numpy() / 360
    long, short = (
        sum_by(cells, np.maximum(side, 0), count * len(buckets)).reshape(shape) for side in (position, -position)
    )
    long_bps, short_bps = applied_rates(schedule, buckets, long > short)
    charge = np.abs(long * long_bps - short * short_bps) / 1e4

    p, b = np.nonzero(long + short)
    figures = {"long": long, "long_bps": long_bps, "short": short, "short_bps": short_bps, "charge": charge}
    table = pl.DataFrame(
        {"p": p, "bucket": pl.Series([bucket.name for bucket in buckets], dtype=pl.String).gather(b)}
        | {name: np.broadcast_to(values, shape)[p, b] for name, values in figures.items()}
    )
    return Figures({"repo_interest_volatility": to_cents(charge.sum(axis=1))}, tables={"repo_buckets": table})


def applied_rates(schedule: Repo, buckets: Sequence[Bucket], net_long: Flags) -> tuple[Floats, Floats]:
    """By bucket, the basis points on a long position and on a short one."""
    long, short, spread = (
        np.array([getattr(b, rate) for b in buckets]) for rate in ("long_bps", "short_bps", "spread_bps")
    )
    if schedule.method == "net":
        return np.where(net_long, long, short), np.where(net_long, long, short)
    if schedule.use_larger_rate:
        long = short = np.maximum(long, short)
    return long + spread, short + spread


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
