"""Before against after, for each member, component or year: the means, and the mean and largest change."""

from typing import Any

import numpy as np
import polars as pl

from charges.engine.arrays import distinct
from charges.engine.cents import Floats, Indexes, sum_by
from margin_admin.pages.blocks import money, percent
from margin_admin.units import cents, dollars

BASES = {"var": "VaR", "deposit": "deposit", "capital": "capital"}
COMPARED = [
    money("Mean before"),
    money("Mean after"),
    money("Mean change"),
    money("Largest change"),
    *(percent(f"{which} change as % of {base}") for base in BASES.values() for which in ("Mean", "Largest")),
]


def dollars_from_cents(amount: Any) -> Any:
    """Dollars from an amount in cents, which as a mean need not be whole."""
    return None if amount is None else dollars(cents(amount / 100))


def compared(rows: pl.DataFrame, key: str) -> dict[str, list[Any]]:
    """A row for each value of the key, largest mean change first.

    In NumPy, since Polars adds in no fixed order, and a share's last digits would differ from one time to the next.
    """
    names, group = distinct(rows[key])
    before, after = _floats(rows["before"]), _floats(rows["after"])
    change = after - before
    mean_change = _mean(change, group)
    amounts = [_mean(before, group), _mean(after, group), mean_change, _largest(change, group)]
    shares = []
    for name in BASES:
        base = _floats(rows[name])
        share = change / np.where(base == 0, np.nan, base)
        shares += [_mean(share, group), _largest(share, group)]
    found = {}
    for place in np.argsort(-np.abs(mean_change), kind="stable").tolist():
        found[names[place]] = [*map(dollars_from_cents, _at(place, amounts)), *_at(place, shares)]
    return found


def _floats(column: pl.Series) -> Floats:
    """A column as an array of floats, with NaN for null."""
    return column.to_numpy().astype(float)


def _at(place: int, columns: list[Floats]) -> list[float | None]:
    return [None if np.isnan(column[place]) else float(column[place]) for column in columns]


def _mean(values: Floats, group: Indexes) -> Floats:
    """The mean of each group's known values."""
    groups = group.max(initial=-1) + 1
    sums = sum_by(group, np.nan_to_num(values), groups)
    counts = sum_by(group, ~np.isnan(values), groups)
    return sums / np.where(counts == 0, np.nan, counts)


def _largest(values: Floats, group: Indexes) -> Floats:
    """Each group's value that is furthest from zero. In a tie it is the rise."""
    highest, lowest = np.full((2, group.max(initial=-1) + 1), np.nan)
    np.fmax.at(highest, group, values)
    np.fmin.at(lowest, group, values)
    return np.where(highest >= -lowest, highest, lowest)
