"""A number for each portfolio, so that its rows in any two tables can be matched in arrays.

A process numbers the names as it meets them. So a number is never stored, and nothing is ordered by it.
"""

import threading

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT
from charges.engine.cents import Indexes

COPY = "copy"  # the column that tells copies of one portfolio apart, since they have one number
_BETWEEN = "\0"  # it sorts first, so joined names sort as their parts do
_guard = threading.Lock()
_numbers: dict[str, int] = {}
_names: list[str] = []


def numbers_of(rows: pl.DataFrame) -> Indexes:
    """The number of each row's portfolio."""
    if not rows.height:
        return np.zeros(0, dtype=np.intp)
    names = rows["account"] + _BETWEEN + rows["participant"]
    return _numbered(names.to_list())


def _numbered(names: list[str]) -> Indexes:
    try:
        return np.fromiter(map(_numbers.__getitem__, names), np.intp, len(names))
    except KeyError:
        with _guard:
            for name in names:
                if name not in _numbers:
                    _names.append(name)
                    _numbers[name] = len(_names) - 1
        return _numbered(names)


def named(numbers: Indexes) -> pl.DataFrame:
    """The account and participant of each portfolio number."""
    parts = [_names[number].partition(_BETWEEN) for number in numbers.tolist()]
    accounts = pl.Series("account", [account for account, _, _ in parts], pl.String)
    participants = pl.Series("participant", [participant for _, _, participant in parts], pl.String)
    return pl.DataFrame([accounts, participants])


def in_order(numbers: Indexes) -> Indexes:
    """The distinct portfolio numbers, ordered by account and then participant."""
    present = np.flatnonzero(np.bincount(numbers)).tolist()
    return np.array(sorted(present, key=_names.__getitem__), dtype=np.intp)


def found_among(numbers: Indexes, among: Indexes) -> Indexes:
    """The index of each portfolio number in `among`, which must be distinct; or ABSENT."""
    row = np.full(len(_names), ABSENT)
    row[among] = np.arange(len(among))
    return row[numbers]


def pairs(numbers: Indexes, among: Indexes) -> tuple[Indexes, Indexes]:
    """The row indexes of every pair, one from each array, with the same number, in the order of the first."""
    counts = np.bincount(among, minlength=len(_names))
    matches = counts[numbers]
    left = np.arange(len(numbers)).repeat(matches)
    nth_match = np.arange(len(left)) - (matches.cumsum() - matches)[left]
    first_match = (counts.cumsum() - counts)[numbers[left]]
    return left, np.argsort(among, kind="stable")[first_match + nth_match]
