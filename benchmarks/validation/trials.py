"""Each market replayed under each edition, by the product's own engine."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.validation import markets
from charges.feeds.book import Book
from charges.runs.replay import PUBLISHED_CALENDARS, Replay
from parameters.schedules.files import read_parameters

EDITIONS = (2027, 2026)  # the default first


@dataclass(frozen=True)
class Trial:
    title: str
    division: str
    book: Callable[[Path, dt.date, dt.date, np.random.Generator], Book]
    first_year: int
    last_year: int = 2026
    seed: int = 2008


TRIALS = {
    "treasuries": Trial("Treasuries", "GSD", markets.treasuries, 2008),
    "shares": Trial("Shares", "NSCC", markets.shares, 2008),
    "tips": Trial("TIPS", "GSD", markets.tips, 2009),
    "tips-nominal": Trial("TIPS with no real yields", "GSD", partial(markets.tips, has_real_yields=False), 2009),
    "earlier": Trial("Other Treasuries, 1995 to 2007", "GSD", markets.treasuries, 1995, 2007, seed=1995),
}


def observations(data: Path, name: str, edition: int) -> pl.DataFrame:
    """Each portfolio's margins at every close, and its later loss, in cents."""
    trial = TRIALS[name]
    # A year before the first day that counts, so that the Backtesting Charge has its history.
    first, last = dt.date(trial.first_year - 1, 1, 8), dt.date(trial.last_year + 1, 1, 8)
    book = trial.book(data, first, last, np.random.default_rng(trial.seed))
    replay = Replay(book, read_parameters(b"", "", edition), PUBLISHED_CALENDARS)
    model = pl.sum_horizontal("^(var_charge|haircut|stress_buffer)$")
    margins, losses = [], []
    for outcome in replay.through(trial.division, book.runs(trial.division), explains=False):
        charges, day = outcome.tables["charges"], outcome.as_of.day
        margins.append(charges.select("account", date=day, model=model, buffer="stress_buffer", whole="total"))
        losses.append(outcome.tables["losses"].select("date", "account", "loss"))
    rows = pl.concat(margins).join(pl.concat(losses), on=["date", "account"])
    rows = rows.filter(pl.col("date").dt.year().is_between(trial.first_year, trial.last_year))
    return rows.with_columns(style=pl.col("account").str.extract(r"^(\w+)-").str.to_lowercase()).sort("date", "account")
