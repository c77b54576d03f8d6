"""Backtests of the stored runs: the same observations that the runs themselves use."""

import datetime as dt
import math
from functools import lru_cache

import polars as pl
from django.db.models import Max

from charges.engine.history import observations
from charges.engine.history.observations import DEFICIENCY
from charges.engine.inputs import CYCLE
from charges.feeds.book import ALWAYS
from charges.feeds.feed import EVER
from charges.feeds.store.book import current_book, latest_delivery, withdrawn_parts
from charges.runs.models import current
from charges.runs.replay import Replay
from charges.runs.store.results import outcomes_of
from margin_admin.clock import AsOf
from parameters.calendars.closures import calendars
from parameters.versions import timeline

_LONGEST_HORIZON = dt.timedelta(days=100)
SUMMARY = {
    "observations": pl.len(),
    "known": pl.col("loss").count(),
    "deficiencies": (DEFICIENCY > 0).sum(),
    "coverage": 1 - (DEFICIENCY > 0).mean(),
    "largest": DEFICIENCY.max(),
}


def observed(division: str, first: dt.date, last: dt.date) -> pl.DataFrame:
    """The division's observations: date, member, portfolio, and margin and loss in cents. An unknown loss is null."""
    newest = current(division=division, kind=CYCLE).aggregate(id=Max("id"), at=Max("finished_at"))
    return _observed(division, first, last, str((newest, latest_delivery(), withdrawn_parts()))).clone()


@lru_cache(maxsize=8)  # it reads every cycle of the span, and each member's and account's page asks for a year
def _observed(division: str, first: dt.date, last: dt.date, state_of_the_store: str) -> pl.DataFrame:
    book = current_book()
    cycles = outcomes_of(current(division=division, kind=CYCLE, date__range=(first, last + _LONGEST_HORIZON)))
    latest = Replay(book, timeline(division=division), calendars()).losses(division, cycles, ALWAYS)
    rows = observations.observation_rows(cycles, latest, book.between("backtests", AsOf(first), AsOf(last)))
    accounts = book.reference.accounts.filter(pl.col("division") == division).select("account", "member")
    return rows.filter(pl.col("date") <= last).join(accounts, on="account").sort(observations.KEY)


def first_observed_day(division: str) -> dt.date | None:
    """The earliest date on which the division could have an observation, from its cycles or the backtests feed."""
    run = current(division=division, kind=CYCLE).values_list("date", flat=True).last()
    fed = [part.first.day for part in current_book().overlapping("backtests", EVER, ALWAYS)]
    return min(filter(None, [run, *fed]), default=None)


def kupiec(known: int, deficiencies: int, confidence: float) -> float | None:
    """The p-value of the proportion-of-failures test: how likely so odd a count is, if coverage is as intended."""
    if not known:
        return None

    def log_likelihood(rate: float) -> float:
        outcomes = ((deficiencies, rate), (known - deficiencies, 1 - rate))
        return sum(count * math.log(chance) for count, chance in outcomes if count)

    statistic = 2 * (log_likelihood(deficiencies / known) - log_likelihood(1 - confidence))
    return math.erfc(math.sqrt(max(statistic, 0) / 2))
