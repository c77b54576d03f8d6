"""Which prices are a share's closes: those of NSCC's Business Days with no time, or else at the hour of the close."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine._columns import kept
from charges.feeds._feed import Reader
from charges.feeds.parts import Part
from margin_admin.clock import CLOSE, AsOf
from parameters.schedules.calls import Calls


def is_at_the_close(as_of: AsOf, reader: Reader) -> bool:
    """A vendor may stamp the close of a short day with the usual hour."""
    rules = reader.parameters[Calls]
    if as_of.time > rules.close_starts or as_of.time.minute not in (0, rules.close_starts.minute):
        return False
    return as_of.time in (rules.close_starts, rules.close_due(as_of.day, reader.calendar))


def holds_closes(part: Part, reader: Reader) -> bool:
    return part.first.is_close or is_at_the_close(part.first, reader)


def as_closes(rows: pl.DataFrame, reader: Reader) -> pl.DataFrame:
    """`rows` are in time order, so a price with no time comes last in its day, and wins."""
    stamps = rows["as_of"].to_numpy()
    starts = np.flatnonzero(np.append(len(stamps) > 0, stamps[1:] != stamps[:-1]))
    times = stamps[starts].tolist()
    is_open = np.array([reader.calendar.is_business_day(time.date()) for time in times], dtype=bool)
    if not is_open.all():
        rows = kept(rows, is_open.repeat(np.diff(starts, append=len(stamps))))
    if all(time.time() == CLOSE for time in times):
        return rows
    closes = rows.with_columns(pl.col("as_of").dt.date().dt.combine(CLOSE))
    return closes.unique(["as_of", "security"], keep="last", maintain_order=True)


def last_close_by(as_of: AsOf) -> AsOf:
    """A check does not know its own day's close."""
    return as_of if as_of.is_close else AsOf(as_of.day - dt.timedelta(days=1))
