"""From floats, which stay inside the engine, to whole cents."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from margin_admin.errors import Refusal
from margin_admin.limits import sizes

Cents = NDArray[np.int64]
Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
Flags = NDArray[np.bool_]


def refuse_too_large(cents: ArrayLike) -> None:
    """Refuse amounts, without their signs, that are past the limit or are no number."""
    if not np.all(np.asarray(cents) < sizes.TOTAL * 100.0):
        raise Refusal("A figure is too large to be an amount of money. Check the quantities and prices.")


def to_cents(dollars: ArrayLike) -> Cents:
    """Round dollars to cents. Halves go away from zero, also where binary leaves one a hair short, as with 1.005."""
    exact = np.asarray(dollars, dtype=np.float64) * 100
    size = np.abs(exact)
    refuse_too_large(size)
    hair = np.minimum(1e-7 + size * 1e-15, 0.1)
    return np.asarray(np.sign(exact) * np.floor(size + 0.5 + hair), dtype=np.int64)


def sum_by(groups: Indexes, values: ArrayLike, count: int) -> Floats:
    """The sum of the values in each of `count` groups, as floats."""
    return np.bincount(groups, weights=np.asarray(values, dtype=np.float64), minlength=count).astype(np.float64)


def cents_by(groups: Indexes, amounts: Cents, count: int) -> Cents:
    """The exact sum of the amounts in each of `count` groups."""
    totals = np.zeros((count, *np.shape(amounts)[1:]), dtype=np.int64)
    np.add.at(totals, groups, amounts)
    return totals


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """top / bottom, and 0 where there is nothing to divide by."""
    top = np.asarray(top, dtype=np.float64)
    bottom = np.asarray(bottom, dtype=np.float64)
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def share_out(wholes: Cents, groups: Indexes, weights: Cents) -> Cents:
    """Divide each group's whole among its rows by largest remainder; equally, where the weights are all 0."""
    if not wholes.any():
        return np.zeros(len(groups), dtype=np.int64)
    weights = np.where(cents_by(groups, weights, len(wholes))[groups] == 0, 1, weights)
    # Cents times cents overflows 64 bits, so the products are Python integers.
    products = wholes[groups].astype(object) * weights.astype(object)
    totals = cents_by(groups, weights, len(wholes))[groups].astype(object)
    parts, remainders = (products // totals).astype(np.int64), (products % totals).astype(np.int64)
    order = np.lexsort((-remainders, groups))
    place = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    parts[order] += place < (wholes - cents_by(groups, parts, len(wholes)))[groups[order]]
    return parts


def exact_sum_by(groups: Indexes, values: Floats, count: int) -> Floats:
    """`sum_by` with next to no error from the order of the rows, since the whole parts add up exactly."""
    whole = np.round(values)
    return sum_by(groups, whole, count) + sum_by(groups, values - whole, count)
