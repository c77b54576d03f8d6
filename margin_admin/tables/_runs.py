"""A large file repeats its date and account for row after row, and comparing neighbours is far quicker than hashing."""

from functools import reduce
from operator import or_

import polars as pl

_FEW_ROWS = 5000


def without_repeats(rows: pl.DataFrame) -> pl.DataFrame:
    """Less each row that is the same as the one above."""
    if rows.height <= _FEW_ROWS:
        return rows
    differs = [column[1:].ne_missing(column[:-1]) for column in rows.get_columns()]
    is_new = pl.Series([True]).append(reduce(or_, differs))
    return rows.filter(is_new) if is_new.sum() < rows.height / 2 else rows


def distinct_cells(column: pl.Series) -> pl.Series:
    return without_repeats(column.to_frame()).to_series().unique().drop_nulls()
