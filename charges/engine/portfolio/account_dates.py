"""An account is open from its start to its end, both inclusive and both optional."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, frame, kept, known, only, rows_of, taken, texts
from charges.engine.cents import Flags


def is_open_on(day: dt.date | pl.Expr) -> pl.Expr:
    """An expression for whether each account is open on that day."""
    return (pl.col("start") <= day).fill_null(True) & (pl.col("end") >= day).fill_null(True)


def within_dates(day: np.ndarray | np.datetime64, start: np.ndarray, end: np.ndarray) -> Flags:
    """Whether the day is from `start` to `end`. A blank date is NaT, which is neither before nor after anything."""
    return np.asarray(~(start > day) & ~(end < day))


def in_closed_accounts(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """The rows whose account is not open on their `date`, each with a `problem`."""
    dated = kept(only(accounts, "account", "start", "end"), known(accounts["start"]) | known(accounts["end"]))
    account = rows_of(rows["account"], dated["account"])
    rows = kept(rows, account != ABSENT)
    dates = taken(only(dated, "start", "end"), account[account != ABSENT])
    is_open = within_dates(rows["date"].to_numpy(), dates["start"].to_numpy(), dates["end"].to_numpy())
    closed = kept(frame(rows, dates), ~is_open)
    if closed.is_empty():
        return frame(closed, problem=texts([]))
    early = pl.format("Account {} starts on {}, so it can hold nothing on {}.", "account", "start", "date")
    late = pl.format("Account {} ended on {}, so it can hold nothing on {}.", "account", "end", "date")
    return closed.with_columns(problem=pl.when(pl.col("date") < pl.col("start")).then(early).otherwise(late))
