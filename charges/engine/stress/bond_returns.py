"""What each bond loses when the curve and its group's spread move."""

import datetime as dt

import numpy as np
import polars as pl

from charges.engine.arrays import flags, kept, known
from charges.engine.cents import Flags, Floats, Indexes
from charges.engine.stress.scenario import Scenario
from charges.engine.var.bonds import Bonds, maturity_and_tenor, refuse_without_a_yield, refuse_without_terms

_LARGEST_FALL = -0.5  # in yield. Only a large multiple of a scenario reaches it, and no price follows from far beyond


class BondReturns:
    """Bonds' returns in a scenario. Their yields are found once, for any number of scenarios."""

    def __init__(
        self, securities: pl.DataFrame, is_bond: Flags, codes: list[str], group: Indexes, day: dt.date
    ) -> None:
        refuse_without_terms(securities, is_bond)
        self._codes, self._group = codes, group
        self._is_tips = flags(securities["type"] == "tips")
        self._by_duration = is_bond & known(securities["duration"])
        maturity, self._tenor = maturity_and_tenor(securities, day)
        self._in_full = is_bond & ~self._by_duration & (self._tenor > 0)
        self._price = securities["price"].to_numpy()[self._in_full]
        coupon = securities["coupon"].to_numpy()[self._in_full]
        self._bonds = Bonds(self._price, coupon, maturity[self._in_full], day)
        unmoved = self._bonds.gain(np.zeros(len(self._price)))
        refuse_without_a_yield(kept(securities["security"], self._in_full), unmoved)

    def rise(self, scenario: Scenario) -> Floats:
        """Each security's rise in yield in that scenario: 0.01 for 100 bps."""
        nominal, real = (self._along(scenario.curve(is_real)) for is_real in (False, True))
        spreads = np.array([*(scenario.spreads.get(code, 0.0) for code in self._codes), 0.0])
        return np.asarray((np.where(self._is_tips, real, nominal) + spreads[self._group]) / 1e4)

    def _along(self, curve: list[tuple[float, float]]) -> Floats:
        if not curve:
            return np.zeros(len(self._tenor))
        years, bps = zip(*curve, strict=True)
        return np.asarray(np.interp(self._tenor, years, bps))

    def returns(self, rise: Floats) -> Floats:
        """Each security's return for that rise in yield, as a fraction of its value."""
        found = np.where(self._by_duration, -self._tenor * rise, 0.0)
        moved = np.maximum(rise[self._in_full], _LARGEST_FALL)
        if moved.any():
            found[self._in_full] = np.where(moved == 0, 0, self._bonds.gain(moved) / self._price)
        return found
