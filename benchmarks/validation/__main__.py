import argparse
import datetime as dt
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from benchmarks.validation import markets
from benchmarks.validation.portfolios import STYLES
from charges.feeds.book import Book
from charges.runs.replay import PUBLISHED_CALENDARS, Replay
from margin_admin.console import progress
from parameters.schedules.files import opening

_DATE = pl.col("date")
PERIODS = {
    "Overall": pl.lit(True),
    "2008": _DATE.dt.year() == 2008,
    "March 2020": _DATE.is_between(dt.date(2020, 3, 1), dt.date(2020, 3, 31)),
    "2022": _DATE.dt.year() == 2022,
}
MARGINS = {"model": "VaR Charge and haircut alone", "whole": "Whole requirement"}


def observations(book: Book, division: str) -> pl.DataFrame:
    """Every close from 2008, by the product's own replay: each portfolio's margins and its later loss, in cents."""
    runs, margins, losses = book.runs(division), [], []
    with progress(division, len(runs)) as advance:
        for outcome in Replay(book, opening(), PUBLISHED_CALENDARS).through(division, runs, explains=False):
            model = pl.sum_horizontal("^(var_charge|haircut)$")
            margins.append(
                outcome.tables["charges"].select("account", date=outcome.as_of.day, model=model, whole="total")
            )
            losses.append(outcome.tables["losses"].select("date", "account", "loss"))
            advance()
    rows = pl.concat(margins).join(pl.concat(losses), on=["date", "account"]).filter(_DATE.dt.year() >= 2008)
    return rows.with_columns(style=pl.col("account").str.extract(r"^(\w+)-").str.to_lowercase()).sort("date")


def _table(*rows: list[str]) -> str:
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"


def _coverage(rows: pl.DataFrame, margin: str) -> list[str]:
    covered = (pl.col("loss") <= pl.col(margin)).mean()
    figures = [rows.filter(period).select(covered).item() for period in PERIODS.values()]
    short = rows.group_by("account").agg(covered=covered).filter(pl.col("covered") < 0.99).height
    return [*(f"{x:.2%}" if x >= 0.99 else f"**{x:.2%}**" for x in figures), f"{short} of {rows['account'].n_unique()}"]


def _rises(rows: pl.DataFrame, margin: str) -> list[str]:
    """Against the lowest margin of the 30 calendar days before."""
    rise = pl.col(margin) / pl.col(margin).rolling_min_by("date", "30d", closed="both") - 1
    steady = rows.filter(pl.len().over("account") > 0.95 * rows["date"].n_unique())
    each = steady.group_by("account").agg(rise=rise.max())["rise"]
    whole = steady.group_by("date").agg(pl.col(margin).mean()).sort("date").with_columns(rise=rise).top_k(1, by="rise")
    return [f"{whole['rise'][0]:.0%}, to {whole['date'][0]}", f"{each.median():.0%}", f"{each.max():.0%}"]


def tables(rows: pl.DataFrame) -> Iterator[str]:
    portfolios, dates = rows["account"].n_unique(), rows["date"]
    yield f"{rows.height:,} observations of {portfolios} portfolios, from {dates[0]} to {dates[-1]}.\n"
    groups = {style.capitalize(): rows.filter(pl.col("style") == style) for style in STYLES} | {"All": rows}
    for margin, title in MARGINS.items():
        yield _table(
            [title, *PERIODS, "Portfolios under 99%"],
            *([name, *_coverage(own, margin)] for name, own in groups.items()),
        )
    header = ["Largest 30-day rise", "All portfolios together", "Median portfolio", "Worst portfolio"]
    yield _table(header, *([title, *_rises(rows, margin)] for margin, title in MARGINS.items()))


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.validation", description="Prints the tables of docs/validation.md."
    )
    parser.add_argument("data", type=Path, help="the folder of the par yields and the closes")
    parser.add_argument("--only", choices=["treasuries", "shares"])
    options = parser.parse_args()
    for name, division in (("treasuries", "GSD"), ("shares", "NSCC")):
        if options.only in (None, name):
            print(
                f"## {name.capitalize()}\n",
                *tables(observations(getattr(markets, name)(options.data), division)),
                sep="\n",
            )


if __name__ == "__main__":
    main()
