"""How fast margin has risen."""

import polars as pl

DAYS = 30
LARGEST_RISE = f"Largest {DAYS}-day rise"


def rise(margin: str) -> pl.Expr:
    """Each date's rise in margin above its low of the past 30 calendar days. The rows must be in order of date."""
    lowest = pl.col(margin).cast(pl.Float64).rolling_min_by("date", f"{DAYS}d", closed="both")
    return pl.when(lowest > 0).then(pl.col(margin) / lowest - 1)


def by_day(rows: pl.DataFrame, margin: str = "margin") -> pl.DataFrame:
    """A row for each date, with the portfolios' total margin and its rise."""
    days = rows.group_by("date").agg(pl.col(margin).sum()).sort("date")
    return days.with_columns(rise=rise(margin))
