"""Waivers and reductions, as later checks see them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.arrays import frame
from charges.engine.cents import Cents, cents_by
from charges.engine.charge import Sheet
from charges.engine.inputs import PORTFOLIO


@dataclass(frozen=True)
class Relief:
    """One component's relief since the last cycle, oldest first. Spent rows stay, so none is granted twice."""

    rows: pl.DataFrame
    sheet: Sheet

    @classmethod
    def of(cls, sheet: Sheet, component: str) -> "Relief":
        """That component's relief, for the portfolios of this run."""
        rows = sheet.state.relief.filter(pl.col("component") == component)
        if rows.is_empty():
            return cls(frame(rows, sheet.portfolios["p"].clear()), sheet)
        return cls(rows.join(sheet.portfolios.select("p", *PORTFOLIO), on=PORTFOLIO).sort("id"), sheet)

    def never_charged(self) -> Cents:
        """Each portfolio's relief approved since the last run, which goes back on its baseline."""
        return self._by_portfolio(self.rows.filter("new"))

    def against(self, exposure: Cents) -> tuple[Cents, pl.DataFrame]:
        """The relief that comes off each exposure, and the rows shrunk to it."""
        if self.rows.is_empty():
            return np.zeros_like(exposure), self.sheet.state.relief.clear()
        # With no time of its own, it lasts until the next cycle drops it.
        live = pl.when(pl.col("expires") <= self.sheet.inputs.as_of.stamp).then(0).otherwise("amount")
        room = pl.col("exposure") - (pl.col("amount").cum_sum().over("p") - pl.col("amount"))
        left = self.rows.with_columns(amount=live, exposure=exposure[self.rows["p"].to_numpy()], new=False)
        left = left.with_columns(amount=pl.min_horizontal("amount", room.clip(lower_bound=0)))
        return self._by_portfolio(left), left.select(self.sheet.state.relief.columns)

    def _by_portfolio(self, rows: pl.DataFrame) -> Cents:
        return cents_by(rows["p"].to_numpy().astype(np.intp), rows["amount"].to_numpy(), self.sheet.holdings.count)
