"""From frames to arrays and back: finding names, picking rows and building frames.

The engine computes in NumPy arrays. These steps are how it reads its input frames and makes its result frames. They
go column by column, since a step on a whole frame wakes Polars' threads however few its rows.
"""

from collections.abc import Collection, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl

from charges.engine.cents import Flags, Indexes

Rows = TypeVar("Rows", pl.DataFrame, pl.Series)
ABSENT = -1
_WHOLE = (pl.DataFrame, pl.Series, np.ndarray)


def column_of(values: np.ndarray, name: str = "") -> pl.Series:
    """The array as a column, with null for NaN."""
    return pl.Series(name, values, nan_to_null=True)


def frame(*first: pl.Series | pl.DataFrame, **columns: Any) -> pl.DataFrame:
    """Build a frame from columns, frames and named values. NaN becomes null, and a single value is repeated."""
    height = len(first[0] if first else next(each for each in columns.values() if isinstance(each, _WHOLE)))
    by_name = {}
    for each in first:
        given = each.get_columns() if isinstance(each, pl.DataFrame) else [each]
        for column in given:
            by_name[column.name] = column
    for name, values in columns.items():
        by_name[name] = _column(name, values, height)
    return pl.DataFrame(list(by_name.values()))


def only(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """The frame with only those columns."""
    return pl.DataFrame([rows.get_column(name) for name in names])


def _column(name: str, values: Any, height: int) -> pl.Series:
    if isinstance(values, np.ndarray):
        return column_of(values, name)
    if isinstance(values, pl.Series):
        return values.alias(name)
    if values != values:  # NaN
        return _nulls(pl.Float64(), height).alias(name)
    # Stored tables have a repeated whole number in 32 bits, as a Polars literal would be.
    is_small = type(values) is int and abs(values) < 2**31
    single = pl.Series(name, [values], dtype=pl.Int32 if is_small else None)
    return single.new_from_index(0, height)


def _nulls(dtype: pl.DataType, height: int) -> pl.Series:
    return pl.Series([None], dtype=dtype).new_from_index(0, height)


def texts(names: Sequence[str | None]) -> pl.Series:
    """The strings as an unnamed column."""
    return pl.Series("", names, pl.String)


def stacked(first: Rows, *others: Rows) -> Rows:
    """The frames or columns one below another. They must have the same columns."""
    whole = first.clone()
    for other in others:
        if len(other):
            whole = whole.vstack(other) if isinstance(whole, pl.DataFrame) else whole.append(other)
    return whole


def followed_by(rows: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    """`rows` and then `more`, with the columns of `rows`. A column that `more` lacks is null there."""
    if more.is_empty():
        return rows
    columns = []
    for column in rows.get_columns():
        added = more[column.name] if column.name in more else _nulls(column.dtype, more.height)
        columns.append(stacked(column, added).rechunk())
    return pl.DataFrame(columns)


def filled(column: pl.Series, otherwise: Any) -> np.ndarray:
    """The column as an array, with `otherwise` for null."""
    if column.has_nulls():
        column = column.fill_null(pl.lit(otherwise).cast(column.dtype))
    return column.to_numpy()


def flags(column: pl.Series) -> Flags:
    """A Boolean column as an array, with false for null."""
    return filled(column, False)


def known(column: pl.Series) -> Flags:
    """Whether each value is not null."""
    if not column.has_nulls():
        return np.ones(len(column), dtype=bool)
    return column.is_not_null().to_numpy()


def equal(column: pl.Series, text: str) -> Flags:
    """Whether each value is that text. A null is not."""
    return flags(column == text)


def has_text(column: pl.Series) -> Flags:
    """Whether each value is neither null nor empty."""
    return known(column) & ~equal(column, "")


def only_where(is_known: Flags, values: np.ndarray | pl.Series) -> pl.Series:
    """The values as a column, null wherever `is_known` is false."""
    column = values if isinstance(values, pl.Series) else column_of(values)
    if is_known.all():
        return column
    return column.zip_with(column_of(is_known), _nulls(column.dtype, len(column)))


def kept(rows: Rows, wanted: Flags) -> Rows:
    """The rows for which `wanted` is true."""
    if wanted.all():  # the usual case, in which a snapshot need not be copied
        return rows
    mask = column_of(wanted)
    if isinstance(rows, pl.Series):
        return rows.filter(mask)
    return pl.DataFrame([column.filter(mask) for column in rows.get_columns()])


def taken(rows: Rows, indexes: Indexes) -> Rows:
    """The rows at those indexes, with a row of nulls for each index that is ABSENT."""
    if not len(indexes):
        return rows.clear()
    places = only_where(indexes != ABSENT, indexes.astype(np.uint32))
    if isinstance(rows, pl.Series):
        return rows[places]
    return pl.DataFrame([column[places] for column in rows.get_columns()])


def picked(values: np.ndarray, indexes: Indexes, otherwise: Any) -> np.ndarray:
    """The array's values at those indexes, with `otherwise` for each index that is ABSENT."""
    return np.concatenate([values, [otherwise]])[indexes]


def rows_of(names: pl.Series, among: pl.Series) -> Indexes:
    """The index of each name in `among`, or ABSENT. `among` must be distinct and have no null."""
    if not len(names) or not len(among):
        return np.full(len(names), ABSENT)
    places = names.cast(pl.Enum(among), strict=False).to_physical()
    return filled(places.cast(pl.Int64), ABSENT)


def is_among(names: pl.Series, among: pl.Series | Collection[str]) -> Flags:
    """Whether each name is one of `among`. A null is not."""
    if not len(names) or not len(among):
        return np.zeros(len(names), dtype=bool)
    listed = among if isinstance(among, pl.Series) else texts(list(among))
    return flags(names.is_in(listed.implode()))


def each_once(names: pl.Series) -> pl.Series:
    """The distinct names, sorted and without null."""
    return names.unique().drop_nulls().sort()


def distinct(names: pl.Series) -> tuple[pl.Series, Indexes]:
    """The distinct names, sorted, and the index of each row's name among them."""
    once = each_once(names)
    return once, rows_of(names, once)


class ByContent(Generic[Rows]):
    """Rows as the key of a cache."""

    def __init__(self, rows: Rows) -> None:
        self.rows: Rows = rows

    def __hash__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and (self.rows is other.rows or self.rows.equals(other.rows))
