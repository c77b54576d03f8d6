"""The worst losses of many past moves, for many portfolios, without ordering the rest."""

from collections.abc import Iterator

import numpy as np

from charges.engine.cents import Floats, Indexes

# Multiplications in one product. Past this, OpenBLAS starts threads, which cost many times what they save.
_SMALL_PRODUCT = 250_000
_BLOCKS = 4  # of such products are ranked together, which still fits the processor's cache
_GROUP = 10  # moves


def losses_in_blocks(exposure: Floats, changes: Floats) -> Iterator[tuple[Indexes, Floats]]:
    """Yield the exposed portfolios in blocks, with their loss in each move. Each block overwrites the last."""
    exposed = np.flatnonzero(exposure.any(axis=1))
    by_tenor = np.ascontiguousarray(changes.T)
    block = max(_SMALL_PRODUCT // changes.size, 1)
    losses = np.empty((min(_BLOCKS * block, len(exposed)), len(changes)))
    for start in range(0, len(exposed), _BLOCKS * block):
        rows = exposed[start : start + _BLOCKS * block]
        for first in range(0, len(rows), block):
            some = rows[first : first + block]
            np.matmul(exposure[some], by_tenor, out=losses[first : first + len(some)])
        yield rows, losses[: len(rows)]


def largest(losses: Floats, n: int) -> Floats:
    """Each row's n largest, with the least of them first. They all lie in the n groups with the largest maxima."""
    rows, groups = len(losses), losses.shape[1] // _GROUP
    if rows > 4 and groups > 4 * n:
        grouped = losses[:, : groups * _GROUP].reshape(rows, _GROUP, groups)
        highest = grouped.max(axis=1).argpartition(groups - n, axis=1)[:, groups - n :]
        columns = (highest[:, :, None] + groups * np.arange(_GROUP)).reshape(rows, -1)
        candidates = losses.ravel()[columns + losses.shape[1] * np.arange(rows)[:, None]]
        losses = np.hstack([candidates, losses[:, groups * _GROUP :]])
    return np.partition(losses, -n, axis=1)[:, -n:]


def move_at(losses: Floats, rank: int) -> Indexes:
    """Each row's move with the rank-th smallest loss. Of equal losses, the earlier counts as the smaller."""
    ranked = largest(losses, losses.shape[1] - rank + 1)[:, :1]
    is_equal = losses == ranked
    found = is_equal.argmax(axis=1)
    for row in np.flatnonzero(np.count_nonzero(is_equal, axis=1) > 1):
        smaller = np.count_nonzero(losses[row] < ranked[row])
        found[row] = np.flatnonzero(is_equal[row])[rank - smaller - 1]
    return np.asarray(found)
