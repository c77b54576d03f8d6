"""Positions that offset nothing: each leg of a portfolio is measured alone, and their losses are added.

On the nominal curve a TIPS hedged with a note would show no risk at all. One with no index ratio has no known size.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.cents import Flags, Floats
from charges.engine.charge import Term, Working
from charges.engine.portfolio.holdings import Holdings
from margin_admin.units import Unit

WHOLE = "The whole portfolio"
LEG = Term("leg", "Positions", Unit.TEXT)
IS_SPLIT = Term("has_legs", "Holds TIPS that offset nothing", Unit.TEXT)


def working(name: str) -> Working:
    """The working, of that name, that `Losses.table` fills."""
    columns = (LEG, Term("alone", "Loss alone"), Term("part", "Counted"))
    return Working(name, "TIPS that offset nothing: each leg alone, floored at 0", columns)


@dataclass(frozen=True)
class Leg:
    """Some of the portfolios' positions, which may offset each other."""

    name: str
    positions: Flags
    held_by: Flags  # by portfolio
    exposure: Floats  # portfolios × factors


def positions_by_leg(holdings: Holdings, modelled: Flags, on_the_nominal_curve: bool) -> dict[str, Flags]:
    """The positions in each leg. A portfolio with only one leg is in none, since that leg is its whole."""
    is_tips = holdings.is_of_type(["tips"])[holdings.s] & on_the_nominal_curve
    is_unknown = holdings.is_of_unknown_size
    if not (is_tips | is_unknown).any():
        return {}
    legs = {
        "Long TIPS with no index ratio": is_unknown & (holdings.quantity > 0),
        "Short TIPS with no index ratio": is_unknown & (holdings.quantity < 0),
        "TIPS on the nominal curve": is_tips & ~is_unknown,
        "The rest": ~is_tips & ~is_unknown,
    }
    count = sum(holdings.total(positions) > 0 for positions in legs.values())
    is_split = (modelled & (count > 1))[holdings.p]
    return {name: positions & is_split for name, positions in legs.items() if (positions & is_split).any()}


@dataclass(frozen=True)
class Losses:
    """One measure of each portfolio's loss, for its whole and for each of its legs."""

    whole: Leg
    legs: list[Leg]
    of_whole: Floats
    of_legs: list[Floats]

    @property
    def is_split(self) -> Flags:
        """Whether each portfolio has legs."""
        return np.asarray(sum((leg.held_by for leg in self.legs), np.zeros(len(self.of_whole))) > 0)

    @property
    def added(self) -> Floats:
        """The sum of the legs' losses, each floored at 0."""
        return sum((np.maximum(loss, 0) for loss in self.of_legs), np.zeros(len(self.of_whole)))

    @property
    def standing(self) -> Floats:
        """The figure that stands: the legs' sum, or the whole's if that is larger."""
        return np.maximum(self.of_whole, self.added)

    def standing_legs(self) -> list[tuple[Leg, Flags]]:
        """The whole and each leg, with the portfolios whose standing figure it is part of."""
        legs_stand = self.added > np.maximum(self.of_whole, 0)
        of_legs = [(leg, leg.held_by & legs_stand) for leg in self.legs]
        return [*of_legs, (self.whole, self.whole.held_by & ~legs_stand)]

    def table(self) -> pl.DataFrame:
        """For each portfolio with legs, each one's loss alone and the whole's, and how much of it counts."""
        tables = []
        for (leg, stands), loss in zip(self.standing_legs(), [*self.of_legs, self.of_whole], strict=True):
            p = np.flatnonzero(leg.held_by & self.is_split)
            rows = pl.DataFrame({"p": p, "alone": loss[p], "part": (np.maximum(loss, 0) * stands)[p]})
            tables.append(self.labelled(rows, leg))
        return pl.concat(tables)

    def labelled(self, rows: pl.DataFrame, leg: Leg) -> pl.DataFrame:
        """The rows of a working, with the leg's name in those of a portfolio that has legs."""
        is_split = pl.Series(self.is_split[rows["p"].to_numpy()])
        return rows.with_columns(leg=pl.when(is_split).then(pl.lit(leg.name)))
