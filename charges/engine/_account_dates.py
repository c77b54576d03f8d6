"""An account is open from its start to its end, both inclusive and both optional."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine._columns import ABSENT, frame, kept, picked, rows_of, taken, texts
from charges.engine.cents import Flags


def is_open_on(day: dt.date | pl.Expr) -> pl.Expr:
    return (pl.col("start") <= day).fill_null(True) & (pl.col("end") >= day).fill_null(True)


def within_dates(day: np.ndarray | np.datetime64, start: np.ndarray, end: np.ndarray) -> Flags:
    """A blank date is NaT, which is neither before nor after anything."""
    return np.asarray(~(start > day) & ~(end < day))


def in_closed_accounts(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """Of rows with a `date`, those whose account is not open then, with a `problem`."""
    dates = accounts[["start", "end"]]
    account = np.full(rows.height, ABSENT)
    if dates["start"].null_count() + dates["end"].null_count() < 2 * accounts.height:
        account = rows_of(rows["account"], accounts["account"])
    start, end = (picked(column.to_numpy(), account, np.datetime64("NaT")) for column in dates)
    is_closed = ~within_dates(rows["date"].to_numpy(), start, end)
    closed = frame(kept(rows, is_closed), taken(dates, account[is_closed]))
    if closed.is_empty():
        return frame(closed, problem=texts([]))
    early = pl.format("Account {} starts on {}, so it can hold nothing on {}.", "account", "start", "date")
    late = pl.format("Account {} ended on {}, so it can hold nothing on {}.", "account", "end", "date")
    return closed.with_columns(problem=pl.when(pl.col("date") < pl.col("start")).then(early).otherwise(late))
