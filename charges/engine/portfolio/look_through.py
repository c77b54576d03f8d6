"""Funds and leveraged products replaced by what they hold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from charges.engine.arrays import each_once, flags, frame, is_among, kept, known, only, rows_of, stacked
from charges.engine.cents import Flags, Floats
from margin_admin.errors import Refusal, listed

if TYPE_CHECKING:
    from scipy import sparse

NOT_LOOKED_THROUGH = ["etp_fixed_income", "etp_crypto"]


@dataclass(frozen=True)
class Funds:
    names: pl.DataFrame  # every security and basket component, with `diversified`
    holds: "sparse.csr_array"  # names × names: what a dollar of each fund or product becomes
    opens: Flags  # by name: whether it is replaced

    def through(self, values: Floats) -> Floats:
        """names × portfolios of values, with every fund opened until none is left. Changes `values`."""
        while (pending := np.flatnonzero(self.opens & values.any(axis=1))).size:
            opened = self.holds[pending].T @ values[pending]
            values[pending] = 0
            values += opened
        return values

    def refuse_circles(self, held: Flags) -> None:
        """Refuse if the held funds lead to any that hold or map to each other in a circle."""
        reached = held & self.opens
        if not self.opens[self.holds.indices].any():  # no fund holds another
            return
        links = self.holds.copy()
        links.data[:] = 1
        held_by = links.T
        while (wider := reached | (self.opens & (held_by @ reached > 0))).sum() > reached.sum():
            reached = wider
        # Only what is on a circle, or between two, keeps both a holder and a holding.
        while (inner := reached & (links @ reached > 0) & (held_by @ reached > 0)).sum() < reached.sum():
            reached = inner
        if reached.any():
            names = listed(self.names.filter(reached)["security"], 100)
            raise Refusal(f"These funds hold or map to each other in a circle: {names}.")


def funds(securities: pl.DataFrame, baskets: pl.DataFrame) -> Funds:
    """What a dollar of each fund or leveraged product holds, from its basket or its `maps_to`."""
    from scipy import sparse  # only NSCC pays for the import

    is_mapped = known(securities["maps_to"])
    mapped = kept(only(securities, "security", "maps_to", "leverage"), is_mapped)
    with_basket = kept(securities["security"], ~is_mapped & ~is_among(securities["category"], NOT_LOOKED_THROUGH))
    baskets = kept(only(baskets, "etf", "security", "weight"), is_among(baskets["etf"], with_basket))
    parts = stacked(mapped["maps_to"], baskets["security"])
    names = each_once(stacked(securities["security"], parts))
    fund = rows_of(stacked(mapped["security"], baskets["etf"]), names)
    weight = np.concatenate([mapped["leverage"].to_numpy(), baskets["weight"].to_numpy()])
    holds = sparse.csr_array((weight, (fund, rows_of(parts, names))), shape=(len(names), len(names)))
    diversified = np.zeros(len(names), dtype=bool)
    diversified[rows_of(securities["security"], names)] = flags(securities["diversified"])
    return Funds(frame(names, diversified=diversified), holds, np.bincount(fund, minlength=len(names)) > 0)
