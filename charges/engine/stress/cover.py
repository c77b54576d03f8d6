"""One close's stress test: each family's deficiency, Cover 1 and 2, and each scenario's breaking point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from charges.engine.arrays import frame, taken, texts
from charges.engine.cents import Cents, Flags, Floats, Indexes, to_cents
from charges.engine.inputs import Inputs, Outcome
from charges.engine.stress.losses import Exposure
from charges.engine.stress.margins import Margins, accounts_of, margins_of
from charges.engine.stress.scenario import Scenario
from margin_admin.errors import listed
from margin_admin.units import Unit, dollars, show
from parameters.schedules.rules.stress import Stress

COVERS = (1, 2)
LARGEST_MULTIPLE = 20
_STEPS = (1, 1.5, 2, 3, 5, 8, 13, LARGEST_MULTIPLE)
_PRECISION = 0.01


@dataclass(frozen=True)
class Cover:
    """The n largest families' deficiency, and the resources left to meet it, by scenario."""

    families: Indexes  # n × scenarios, the largest first
    deficiency: Cents
    resources: Cents
    prefunded: Cents

    @property
    def is_exhausted(self) -> Flags:
        return (self.deficiency > 0) & (self.deficiency >= self.resources)


class StressedClose:
    """One close under stress scenarios."""

    def __init__(
        self, inputs: Inputs, outcome: Outcome, scenarios: Sequence[Scenario], accounts: pl.DataFrame | None = None
    ) -> None:
        """`accounts` are as `accounts_of` gives them, but with the deposits of a ledger."""
        self.rules = inputs.parameters[Stress]
        self.accounts = accounts_of(inputs, outcome) if accounts is None else accounts
        self.exposure = Exposure(inputs, scenarios)
        self.margins = Margins(self.accounts, margins_of(inputs, outcome, self.accounts), self.exposure.portfolios)
        self._names = texts([scenario.name for scenario in scenarios])

    @cached_property
    def _losses(self) -> Cents:
        return self.exposure.losses()

    @cached_property
    def _of_families(self) -> Cents:
        return self._by_family(self._losses)

    def _by_family(self, losses: Cents) -> Cents:
        return self.margins.by_family(self.margins.deficiencies(self.margins.lost(losses)))

    def _cover(self, deficiencies: Cents, n: int) -> Cover:
        largest = np.argsort(-deficiencies, axis=0, kind="stable")[:n]  # families are in the order of their names
        contribution = to_cents(self.rules.corporate_contribution)
        resources = self.margins.required.sum() - self.margins.required[largest].sum(axis=0) + contribution
        prefunded = self.margins.prefunded.sum() - self.margins.prefunded[largest].sum(axis=0) + contribution
        return Cover(largest, np.take_along_axis(deficiencies, largest, axis=0).sum(axis=0), resources, prefunded)

    def losses(self) -> pl.DataFrame:
        """Each portfolio's loss in each scenario, without the zeros."""
        place, p = np.nonzero(self._losses.T)
        return frame(
            taken(self._names, place).alias("scenario"), taken(self.exposure.portfolios, p), loss=self._losses[p, place]
        )

    def against_margin(self, place: int, multiple: float = 1.0) -> pl.DataFrame:
        """Each row of the margins, with its loss and deficiency in one scenario."""
        lost = self.margins.lost(self.exposure.losses(multiple, [place]))
        return frame(self.margins.rows, loss=lost[:, 0], deficiency=self.margins.deficiencies(lost)[:, 0])

    def deficiencies(self) -> pl.DataFrame:
        """Each family's deficiency in each scenario, without the zeros."""
        place, family = np.nonzero(self._of_families.T)
        return frame(
            scenario=taken(self._names, place),
            family=taken(self.margins.families, family),
            deficiency=self._of_families[family, place],
        ).sort("scenario", "family")

    def covers(self) -> pl.DataFrame:
        """Cover 1 and Cover 2 of each scenario. `prefunded` is null if no deposit at all is on record."""
        names = self.margins.families.to_list()
        tables = []
        for n in COVERS:
            cover = self._cover(self._of_families, n)
            families = [[names[family] for family in own] for own in cover.families.T]
            table = frame(scenario=self._names, cover=np.full(len(self._names), n))
            tables.append(
                table.with_columns(
                    families=pl.Series(families, dtype=pl.List(pl.String)),
                    deficiency=cover.deficiency,
                    resources=cover.resources,
                    prefunded=cover.prefunded if self.margins.knows_deposits else pl.lit(None, pl.Int64),
                )
            )
        return pl.concat(tables).sort("scenario", "cover")

    def breaking_points(self) -> pl.DataFrame:
        """The least multiple of each scenario that exhausts the resources. Null if the largest does not."""
        count = len(self._names)
        survived = np.zeros(count)
        breaks = np.full(count, np.inf)
        for step in _STEPS:
            self._narrow(survived, breaks, np.flatnonzero(np.isinf(breaks)), np.full(count, float(step)))
        # Halve each gap until its ends are neighbours. The 1.5 allows for binary noise in a gap of one step.
        while (wide := np.flatnonzero(np.isfinite(breaks) & (breaks - survived > _PRECISION * 1.5))).size:
            self._narrow(survived, breaks, wide, np.round((survived + breaks) / 2, 2))
        return frame(scenario=self._names, multiple=np.where(np.isinf(breaks), np.nan, breaks))

    def _narrow(self, survived: Floats, breaks: Floats, places: Indexes, multiples: Floats) -> None:
        """Try those scenarios at those multiples, and move one bound or the other."""
        losses = self.exposure.losses(multiples[places], places.tolist())
        is_exhausted = self._cover(self._by_family(losses), self.rules.cover).is_exhausted
        breaks[places[is_exhausted]] = multiples[places[is_exhausted]]
        survived[places[~is_exhausted]] = multiples[places[~is_exhausted]]


@dataclass(frozen=True)
class Worst:
    """The scenario with the highest ratio of deficiency to resources."""

    scenario: str
    families: list[str]
    deficiency: int
    resources: int

    @classmethod
    def of(cls, covers: pl.DataFrame, cover: int, resources: str = "resources") -> "Worst | None":
        """The worst scenario in a table of covers, or None if those resources are not known."""
        rows = covers.filter(cover=cover).select("scenario", "families", "deficiency", resources).drop_nulls()
        return max((cls(*row) for row in rows.iter_rows()), key=lambda row: (row.ratio, row.deficiency), default=None)

    @property
    def ratio(self) -> float:
        """The deficiency over the resources: infinite for a deficiency with no resources."""
        if not self.deficiency:
            return 0
        return self.deficiency / self.resources if self.resources else math.inf

    @property
    def is_exhausted(self) -> bool:
        return self.ratio >= 1

    def needs_attention(self, warning_ratio: float) -> bool:
        return self.is_exhausted or self.ratio > warning_ratio

    def in_words(self, resources: str = "resources") -> str:
        against = f"{self.ratio:.1%} of the {resources}" if self.resources else f"with no {resources}"
        amount = show(dollars(self.deficiency), Unit.DOLLARS)
        return f"{self.scenario}: {amount} from {listed(self.families)}, {against}"


def ratio_to(resources: str) -> pl.Expr:
    """In a table of covers, the deficiency over those resources. Null where there are none."""
    return pl.when(pl.col(resources) > 0).then(pl.col("deficiency") / pl.col(resources))
