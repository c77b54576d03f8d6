"""An account is open from its start to its end, both inclusive and both optional."""

import datetime as dt

import polars as pl


def is_open_on(day: dt.date | pl.Expr) -> pl.Expr:
    return (pl.col("start") <= day).fill_null(True) & (pl.col("end") >= day).fill_null(True)


def in_closed_accounts(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """Of rows with a `date`, those whose account is not open then, with a `problem`."""
    dated = accounts.select("account", "start", "end").filter(~pl.all_horizontal(pl.col("start", "end").is_null()))
    early = pl.format("Account {} starts on {}, so it can hold nothing on {}.", "account", "start", "date")
    late = pl.format("Account {} ended on {}, so it can hold nothing on {}.", "account", "end", "date")
    closed = rows.join(dated, on="account", maintain_order="left").filter(~is_open_on(pl.col("date")))
    return closed.with_columns(problem=pl.when(pl.col("date") < pl.col("start")).then(early).otherwise(late))
