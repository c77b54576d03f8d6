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


def against(coverage: float, target: float) -> Badge:
    return Badge("Meets target", GOOD) if coverage >= target else Badge("Below target", BAD)


def largest_rise(days: pl.DataFrame) -> str:
    highest = days.filter(pl.col("rise") > 0).top_k(1, by="rise")
    return f"{highest['rise'][0]:.0%}, to {highest['date'][0]}" if highest.height else "None"


def margin_chart(days: pl.DataFrame) -> Chart:
    return Chart(
        "Margin", "line", days["date"].to_list(), {"Margin": (days["margin"] / 100).to_list()}, "Close", half=True
    )


def rise_chart(days: pl.DataFrame) -> Chart:
    rises = (days["rise"] * 100).round(1).to_list()
    title = f"Rise in margin within {DAYS} days"
    return Chart(title, "line", days["date"].to_list(), {"Rise": rises}, "Close", "Percent", half=True)


def by_year(rows: pl.DataFrame, days: pl.DataFrame, target: float) -> Table:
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
            None if year["coverage"] is None else against(year["coverage"], target),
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
