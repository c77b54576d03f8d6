"""Funds and leveraged products replaced by what they hold."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from charges.engine.cents import Flags, Floats
from charges.engine.holdings import places
from margin_admin.errors import Refusal, listed

NOT_LOOKED_THROUGH = ["etp_fixed_income", "etp_crypto"]


@dataclass(frozen=True)
class Funds:
    names: pl.DataFrame  # every security and basket component, with `diversified`
    holds: sparse.csr_array  # names × names: what a dollar of each fund or product becomes
    opens: Flags  # by name: whether it is replaced

    def through(self, values: Floats) -> Floats:
        """names × portfolios of values, with every fund opened until none is left. Changes `values`."""
        while (pending := np.flatnonzero(self.opens & values.any(axis=1))).size:
            opened = self.holds[pending].T @ values[pending]
            values[pending] = 0
            values += opened
        return values

    def refuse_circles(self, held: Flags) -> None:
        links = sparse.csr_array((np.ones(self.holds.nnz), self.holds.indices, self.holds.indptr), self.holds.shape)
        reached = held & self.opens
        while (wider := reached | (self.opens & (links.T @ reached > 0))).sum() > reached.sum():
            reached = wider
        # Only what is on a circle, or between two, keeps both a holder and a holding.
        while (inner := reached & (links @ reached > 0) & (links.T @ reached > 0)).sum() < reached.sum():
            reached = inner
        if reached.any():
            names = listed(self.names.filter(reached)["security"], 100)
            raise Refusal(f"These funds hold or map to each other in a circle: {names}.")


def funds(securities: pl.DataFrame, baskets: pl.DataFrame) -> Funds:
    mapped = securities.filter(pl.col("maps_to").is_not_null())
    with_basket = securities.filter(
        pl.col("maps_to").is_null() & ~pl.col("category").is_in(NOT_LOOKED_THROUGH).fill_null(False)
    )
    edges = pl.concat(
        [
            mapped.select(etf="security", security="maps_to", weight="leverage"),
            baskets.filter(pl.col("etf").is_in(with_basket["security"].implode())).select("etf", "security", "weight"),
        ]
    )
    names = (
        pl.concat([securities["security"], edges["security"].unique()])
        .unique()
        .to_frame()
        .join(securities.select("security", "diversified"), on="security", how="left")
        .with_columns(pl.col("diversified").fill_null(False))
        .sort("security")
    )
    fund = places(edges["etf"], names["security"])
    part = places(edges["security"], names["security"])
    holds = sparse.csr_array((edges["weight"].to_numpy(), (fund, part)), shape=(names.height, names.height))
    return Funds(names, holds, np.bincount(fund, minlength=names.height) > 0)
