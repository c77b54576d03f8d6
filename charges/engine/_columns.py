"""From frames to arrays and back, with no Polars query.

A query costs a third of a millisecond however few its rows, and each of these steps a few microseconds. So a run's
usual path keeps to them, and leaves queries to refusals and to the detailed workings.
"""

import threading
from collections.abc import Collection, Sequence
from functools import cache, lru_cache
from itertools import repeat
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl

from charges.engine._from_numpy import column_of
from charges.engine.cents import Flags, Indexes

Rows = TypeVar("Rows", pl.DataFrame, pl.Series)
_Held = TypeVar("_Held")
ABSENT = -1
FEW = 3000  # names, up to which a dictionary is quicker than Polars
_WORTH_KEEPING = 2000  # names, from which their index is kept for the next caller
_MANY = 50_000  # rows, from which they are taken to be a snapshot's
_HANDFUL = 100  # rows, up to which Python compares them sooner than Polars begins to
_WHOLE = (pl.DataFrame, pl.Series, np.ndarray)
_one_at_a_time = threading.Lock()


def frame(*first: pl.Series | pl.DataFrame, **columns: Any) -> pl.DataFrame:
    """NaN becomes null. A single value is repeated, so some column must be a whole one."""
    height = len(first[0] if first else next(each for each in columns.values() if isinstance(each, _WHOLE)))
    added = [_column(name, values, height) for name, values in columns.items()]
    if len(first) == 1 and isinstance(first[0], pl.DataFrame) and columns.keys().isdisjoint(first[0].columns):
        return first[0].clone().hstack(added, in_place=True)
    given = [column for each in first for column in (each.get_columns() if isinstance(each, pl.DataFrame) else [each])]
    return _of_columns(list({column.name: column for column in given + added}.values()))


def only(rows: pl.DataFrame, *names: str) -> pl.DataFrame:
    """Those columns."""
    return _of_columns([rows.get_column(name) for name in names])


def _of_columns(columns: list[pl.Series]) -> pl.DataFrame:
    return columns[0].to_frame().hstack(columns[1:], in_place=True)


def _column(name: str, values: Any, height: int) -> pl.Series:
    if isinstance(values, np.ndarray):
        return column_of(values, name)
    if isinstance(values, pl.Series):
        return values.alias(name)
    if values != values:  # NaN
        return _blank(pl.Float64()).alias(name).new_from_index(0, height)
    return _single(values).alias(name).new_from_index(0, height)


@lru_cache(maxsize=256, typed=True)
def _single(value: Any) -> pl.Series:
    is_small = type(value) is int and abs(value) < 2**31
    return pl.Series([value], dtype=pl.Int32 if is_small else None)


@cache
def _blank(dtype: pl.DataType) -> pl.Series:
    return pl.Series([None], dtype=dtype)


def texts(names: Sequence[str | None]) -> pl.Series:
    return pl.Series("", names, pl.String)


def stacked(first: Rows, *others: Rows) -> Rows:
    """They have the same columns."""
    whole = first.clone()
    for other in others:
        if len(other):
            whole = whole.vstack(other) if isinstance(whole, pl.DataFrame) else whole.append(other)
    return whole


def followed_by(rows: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    """With the columns of the first. One that the second lacks is null there."""
    if more.is_empty():
        return rows
    columns = []
    for column in rows.get_columns():
        added = more[column.name] if column.name in more else _blank(column.dtype).new_from_index(0, more.height)
        columns.append(stacked(column, added).rechunk())
    return _of_columns(columns)


def filled(column: pl.Series, otherwise: Any) -> np.ndarray:
    if column.has_nulls():
        column = column.zip_with(column_of(known(column)), _single(otherwise).cast(column.dtype))
    return column.to_numpy()


def flags(column: pl.Series) -> Flags:
    """Null is false."""
    return filled(column, False)


def known(column: pl.Series) -> Flags:
    if column.null_count() in (0, len(column)):
        return np.full(len(column), not column.has_nulls())
    if len(column) <= _HANDFUL:
        return np.array([value is not None for value in column.to_list()])
    same = column == column
    return same.zip_with(same, _single(False)).to_numpy()


def equal(column: pl.Series, text: str) -> Flags:
    """Null is not."""
    if len(column) <= _HANDFUL:
        return np.array([value == text for value in column.to_list()], dtype=bool)
    return flags(column == text)


def has_text(column: pl.Series) -> Flags:
    return known(column) & ~equal(column, "")


def only_where(is_known: Flags, values: np.ndarray | pl.Series) -> pl.Series:
    """Null elsewhere."""
    column = values if isinstance(values, pl.Series) else column_of(values)
    if np.count_nonzero(is_known) == len(is_known):
        return column
    return column.zip_with(column_of(is_known), _blank(column.dtype))


def kept(rows: Rows, wanted: Flags) -> Rows:
    count = np.count_nonzero(wanted)
    if count == len(wanted):
        return rows
    if not count:
        return rows.clear()
    mask = column_of(wanted)
    if isinstance(rows, pl.Series):
        return rows.filter(mask)
    return _of_columns([column.filter(mask) for column in rows.get_columns()])


def taken(rows: Rows, indexes: Indexes) -> Rows:
    """A row of nulls for each index that is ABSENT."""
    if not len(indexes):
        return rows.clear()
    if len(rows) <= FEW and indexes[0] != ABSENT and (indexes[1:] > indexes[:-1]).all():  # a filter is quicker
        wanted = np.zeros(len(rows), dtype=bool)
        wanted[indexes] = True
        return kept(rows, wanted)
    places = only_where(indexes != ABSENT, indexes.astype(np.uint32))
    if isinstance(rows, pl.DataFrame) and len(indexes) <= FEW:
        return _of_columns([column[places] for column in rows.get_columns()])
    return rows[places]


def picked(values: np.ndarray, indexes: Indexes, otherwise: Any) -> np.ndarray:
    """`otherwise` for each index that is ABSENT."""
    return np.concatenate([values, [otherwise]])[indexes]


def rows_of(names: pl.Series, among: pl.Series) -> Indexes:
    """Where each name stands among these, which are distinct; or ABSENT."""
    if not len(names) or not len(among):
        return np.full(len(names), ABSENT)
    if len(names) > FEW:
        return filled(names.cast(pl.Enum(among), strict=False).to_physical().cast(pl.Int64), ABSENT)
    row = _kept_index(ByContent(among)) if len(among) > _WORTH_KEEPING else _index(among.to_list())
    return _looked_up(names.to_list(), row)


def _looked_up(names: list[str], row: dict[str, int]) -> Indexes:
    return np.fromiter(map(row.get, names, repeat(ABSENT)), np.intp, len(names))


def _index(names: list[str]) -> dict[str, int]:
    return dict(zip(names, range(len(names)), strict=True))


@lru_cache(maxsize=8)
def _kept_index(names: "ByContent[pl.Series]") -> dict[str, int]:
    """The book's securities, say, or its members."""
    return _index(names.rows.to_list())


def is_among(names: pl.Series, among: pl.Series | Collection[str]) -> Flags:
    if not len(names) or not len(among):
        return np.zeros(len(names), dtype=bool)
    if len(among) * _HANDFUL < len(names) <= FEW and not isinstance(among, pl.Series):
        return np.asarray(np.logical_or.reduce([equal(names, each) for each in among]))
    if len(names) + len(among) > FEW:
        listed = among if isinstance(among, pl.Series) else texts(list(among))
        return flags(names.is_in(listed.implode()))
    wanted = set(among.to_list() if isinstance(among, pl.Series) else among) - {None}
    return np.fromiter(map(wanted.__contains__, names.to_list()), bool, len(names))


def each_once(names: pl.Series) -> pl.Series:
    """In order, and without null."""
    if len(names) > FEW:
        return names.unique().drop_nulls().sort()
    return pl.Series(names.name, sorted(set(names.to_list()) - {None}), pl.String)


def distinct(names: pl.Series) -> tuple[pl.Series, Indexes]:
    """Each name once, and where each row's name stands among those."""
    if len(names) <= _MANY:
        return _distinct(names)
    with _one_at_a_time:  # the second to ask waits for the first's answer
        return _of_a_snapshot(ByContent(names))


def _distinct(names: pl.Series) -> tuple[pl.Series, Indexes]:
    if len(names) > FEW:
        once = each_once(names)
        return once, rows_of(names, once)
    each = names.to_list()
    in_order = sorted(name for name in dict.fromkeys(each) if name is not None)
    return pl.Series(names.name, in_order, pl.String), _looked_up(each, _index(in_order))


class ByContent(Generic[Rows]):
    """Rows as the key of a cache."""

    def __init__(self, rows: Rows) -> None:
        self.rows: Rows = rows

    def __hash__(self) -> int:
        return len(self.rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByContent) and (self.rows is other.rows or self.rows.equals(other.rows))


class Itself(Generic[_Held]):
    """An object that never changes, as the key of a cache."""

    def __init__(self, it: _Held) -> None:
        self.it: _Held = it

    def __hash__(self) -> int:
        return id(self.it)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Itself) and self.it is other.it


@lru_cache(maxsize=1)
def _of_a_snapshot(names: ByContent[pl.Series]) -> tuple[pl.Series, Indexes]:
    """The same one is judged, margined, and margined again at each check."""
    once, index = _distinct(names.rows)
    index.setflags(write=False)
    return once, index
