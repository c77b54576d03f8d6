"""Backtesting over time: coverage by year, and how fast margin has risen."""

from typing import Any

import polars as pl

from charges.studies.backtests.margin import SUMMARY
from charges.studies.backtests.rises import DAYS, LARGEST_RISE
from margin_admin.pages.blocks import BAD, GOOD, Badge, Chart, Col, Table, money, number, percent
from margin_admin.units import dollars

_YEAR = pl.col("date").dt.year().alias("year")
_NOTE = (
    f"A rise compares these portfolios' total margin with its low of the previous {DAYS} days. "
    "It includes the effect of new positions as well as of the market."
)


def target_badge(coverage: float, target: float) -> Badge:
    """A badge that says whether the coverage meets its target."""
    return Badge("Meets target", GOOD) if coverage >= target else Badge("Below target", BAD)


def largest_rise(days: pl.DataFrame) -> str:
    """The largest rise in margin and its date, in words."""
    highest = days.filter(pl.col("rise") > 0).top_k(1, by="rise")
    return f"{highest['rise'][0]:.0%}, to {highest['date'][0]}" if highest.height else "None"


def margin_charts(days: pl.DataFrame) -> list[Chart]:
    """Two charts by close: the total margin, and its rise."""
    dates = days["date"].to_list()
    margins = (days["margin"] / 100).to_list()
    rises = (days["rise"] * 100).round(1).to_list()
    return [
        Chart("Margin", "line", dates, {"Margin": margins}, "Close", half=True),
        Chart(f"Rise in margin within {DAYS} days", "line", dates, {"Rise": rises}, "Close", "Percent", half=True),
    ]


def by_year(rows: pl.DataFrame, days: pl.DataFrame, target: float) -> Table:
    """A table of each year's coverage, mean margin and largest rise."""
    margins = days.group_by(_YEAR).agg(pl.col("margin").mean().round(), pl.col("rise").max())
    years = (
        rows.group_by(_YEAR)
        .agg(**SUMMARY, first=pl.col("date").min(), last=pl.col("date").max())
        .join(margins, on="year")
        .sort("year")
    )
    lines: list[list[Any]] = [
        [
            str(year["year"]),
            year["first"],
            year["last"],
            year["known"],
            year["deficiencies"],
            year["coverage"],
            None if year["coverage"] is None else target_badge(year["coverage"], target),
            dollars(int(year["margin"])),
            year["rise"],
        ]
        for year in years.iter_rows(named=True)
    ]
    columns: list[str | Col] = [
        "Year",
        "From",
        "To",
        number("Known"),
        number("Deficiencies"),
        percent("Coverage"),
        "Target",
        money("Mean margin"),
        percent(LARGEST_RISE),
    ]
    return Table("By year", columns, lines, note=_NOTE)
