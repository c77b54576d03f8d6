import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from charges.engine.inputs import Outcome
from charges.feeds.book import Book
from charges.studies.impact.former_rules import Replaced
from charges.studies.impact.side import Side
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from margin_admin.pages.blocks import Table
from parameters.schedules.timeline import InForce

YEAR_OF_RETURNS = 250


@dataclass(frozen=True)
class History:
    book: Book
    parameters: InForce
    first: dt.date
    last: dt.date
    runs: list[Outcome]
    replay: Callable[[Replaced], Side]
    _used: list[dt.date] = field(default_factory=list)  # the days of the feed that a calibration has read

    def rows(self, feed: str) -> pl.DataFrame:
        return self.book.between(feed, AsOf(self.first, dt.time.min), AsOf(self.last))

    def note_used(self, days: Iterable[dt.date]) -> None:
        self._used.extend(days)

    @property
    def span_used(self) -> str:
        """What was asked for may reach back further than the book does."""
        days = self._used or [run.as_of.day for run in self.runs] or [self.last]
        years = ((max(days) - min(days)).days + 1) / 365.25
        return f"Based on data from {min(days)} to {max(days)} ({years:.1f} years)."

    def returns(self, index: str) -> pl.DataFrame:
        closes = self.rows("prices").filter(
            (pl.col("security") == index.upper()) & (pl.col("as_of").dt.time() == dt.time.max)
        )
        closes = self.book.restated(closes, self.last)
        self.note_used(closes["as_of"].dt.date())
        returns = closes.select(date=pl.col("as_of").dt.date(), result=pl.col("price").pct_change()).drop_nulls()
        if returns.height < YEAR_OF_RETURNS:
            raise Refusal(
                f"{index} has {returns.height} daily returns from {self.first} to {self.last}, "
                f"and this needs 12 months: {YEAR_OF_RETURNS}."
            )
        return returns


@dataclass(frozen=True)
class Calibrated:
    values: dict[str, Any]  # those of the schedule that it would replace
    summary: str
    evidence: list[Table]


@dataclass(frozen=True)
class Calibration:
    title: str
    divisions: tuple[str, ...]
    schedule: str
    compute: Callable[..., Calibrated]
