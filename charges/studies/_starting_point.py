"""What every what-if on a run starts from. A process keeps the last few, since a stored run never changes."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import polars as pl

from charges.engine._columns import frame
from charges.engine._splits import on_the_basis_of
from charges.engine.inputs import Inputs, State
from charges.feeds import stored
from charges.feeds.definitions import POSITIONS, REPOS
from charges.feeds.parts import Part
from charges.runs.manifest import read_manifest
from charges.runs.models import Run
from charges.runs.results import outcome_of
from charges.runs.scope import Narrowed, Scope, Snapshots


@dataclass(frozen=True)
class Market:
    run: Run
    last_part: Part  # it is a new object once the process has had to read the store afresh

    @cached_property
    def inputs(self) -> Inputs:
        """With the prices and history of every security, and no positions."""
        narrowed = Narrowed(self.run, Scope())
        everything = frame(narrowed.book.reference.securities["security"], as_of=self.run.as_of.stamp)
        positions = pl.concat([POSITIONS.empty, everything], how="diagonal")
        return replace(narrowed.inputs({"positions": positions, "repos": REPOS.empty}), positions=POSITIONS.empty)

    def holding(self, snapshots: Snapshots) -> Inputs:
        positions = on_the_basis_of(self.inputs.day, snapshots["positions"], self.inputs.feeds["splits"])
        return replace(self.inputs, positions=positions, repos=snapshots["repos"])


@dataclass(frozen=True)
class Start:
    narrowed: Narrowed
    held: Snapshots
    var: pl.DataFrame
    state: State


def market_of(run: Run) -> Market:
    return _market(run, stored._up_to_date().by_id[read_manifest(run.manifest).last_part])


_market = lru_cache(maxsize=3)(Market)


def start_of(market: Market, scope: Scope) -> Start:
    return _start(market.run, market.last_part, scope)


@lru_cache(maxsize=64)
def _start(run: Run, last_part: Part, scope: Scope) -> Start:
    narrowed = Narrowed(run, scope)
    var = narrowed._with_its_own_var(_market(run, last_part).inputs, beside=outcome_of(run)).var
    return Start(narrowed, narrowed.snapshots(), var, narrowed.state())
