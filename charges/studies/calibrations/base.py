"""What a calibration is given, and what it gives back."""

import datetime as dt
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from charges.engine.inputs import Outcome
from charges.engine.portfolio.dividends import paid_at_each
from charges.feeds.book import Book
from charges.studies.impact.former_rules import Replaced
from charges.studies.impact.side import Side
from margin_admin.clock import AsOf
from margin_admin.errors import Refusal
from margin_admin.pages.blocks import Table
from parameters.schedules.timeline import InForce

YEAR_OF_RETURNS = 250
# The values of its schedule that a candidate would replace, given the parameters in force.
ValuesOf = Callable[[InForce, float], dict[str, Any]]


@dataclass(frozen=True)
class History:
    """The stored span that a calibration works from, with a way to replay it under other values."""

    book: Book
    parameters: InForce
    first: dt.date
    last: dt.date
    runs: list[Outcome]
    replay: Callable[[Replaced], Side]
    _used: list[dt.date] = field(default_factory=list)  # the days of the feed that a calibration has read

    def rows(self, feed: str) -> pl.DataFrame:
        """The feed's rows within the span."""
        return self.book.between(feed, AsOf(self.first, dt.time.min), AsOf(self.last))

    def note_used(self, days: Iterable[dt.date]) -> None:
        self._used.extend(days)

    @property
    def span_used(self) -> str:
        """A sentence that gives the dates used, which may be fewer than were asked for."""
        days = self._used or [run.as_of.day for run in self.runs] or [self.last]
        years = ((max(days) - min(days)).days + 1) / 365.25
        return f"Based on data from {min(days)} to {max(days)} ({years:.1f} years)."

    def returns(self, index: str) -> pl.DataFrame:
        """The index's daily returns, from its closes and dividends. Fewer than a year's are refused."""
        is_close = pl.col("as_of").dt.time() == dt.time.max
        closes = self.rows("prices").filter(is_close, security=index.upper())
        closes = self.book.restated(closes, self.last)
        self.note_used(closes["as_of"].dt.date())
        paid = pl.Series(paid_at_each(closes, self.book.dividends(self.last)))
        result = pl.col("price").pct_change() + paid / pl.col("price").shift()
        returns = closes.select(date=pl.col("as_of").dt.date(), result=result).drop_nulls()
        if returns.height < YEAR_OF_RETURNS:
            raise Refusal(
                f"{index} has {returns.height} daily returns from {self.first} to {self.last}, "
                f"and this needs 12 months: {YEAR_OF_RETURNS}."
            )
        return returns


@dataclass(frozen=True)
class Calibrated:
    """What a calibration suggests, and its evidence."""

    values: dict[str, Any]  # those of the schedule that it would replace
    summary: str
    evidence: list[Table]


@dataclass(frozen=True)
class Calibration:
    """One kind of calibration: where it applies, the key of the schedule that it sets, and its function."""

    title: str
    divisions: tuple[str, ...]
    schedule: str
    compute: Callable[..., Calibrated]
    values_of: ValuesOf | None = None  # if it compares candidates
