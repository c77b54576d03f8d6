"""What every what-if on a run starts from. A process keeps the last few, since a stored run never changes."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import polars as pl

from charges.engine._columns import frame
from charges.engine.inputs import CYCLE, Inputs, State
from charges.feeds.definitions import POSITIONS, REPOS
from charges.runs.models import Run, current
from charges.runs.results import outcome_of
from charges.runs.scope import Narrowed, Scope, Snapshots, _holding
from margin_admin import files
from margin_admin.errors import Refusal

# Fetching the rest would take longer than most charges do.
_READ_OF_A_RUN = ("division", "as_of", "date", "kind", "manifest", "tables", "warnings")


@dataclass(frozen=True)
class Market:
    run: Run
    manifest: str  # a run's id alone may be used again, once a transaction has rolled back

    @cached_property
    def inputs(self) -> Inputs:
        """With the prices and history of every security, and no positions."""
        narrowed = Narrowed(self.run, Scope())
        everything = frame(narrowed.book.reference.securities["security"], as_of=self.run.as_of.stamp)
        positions = pl.concat([POSITIONS.empty, everything], how="diagonal")
        return replace(narrowed.inputs({"positions": positions, "repos": REPOS.empty}), positions=POSITIONS.empty)

    def holding(self, snapshots: Snapshots) -> Inputs:
        return _holding(self.inputs, snapshots)


@dataclass(frozen=True)
class Start:
    narrowed: Narrowed
    held: Snapshots
    var: pl.DataFrame
    state: State


def latest_cycle(division: str) -> Run:
    cycles = current(division=division, kind=CYCLE).order_by("-as_of")
    for run in cycles.only(*_READ_OF_A_RUN)[:1]:
        return run
    raise Refusal(f"{division} has had no cycle yet, and a what-if starts from one.")


def market_of(run: Run) -> Market:
    return _market(run, run.manifest)


_market = lru_cache(maxsize=3)(Market)


@lru_cache(maxsize=64)
def _start(run: Run, manifest: str, scope: Scope) -> Start:
    narrowed = Narrowed(run, scope)
    var = narrowed._with_its_own_var(market_of(run).inputs, beside=outcome_of(run)).var
    return Start(narrowed, narrowed.snapshots(), var, narrowed.state())


def start_of(market: Market, scope: Scope) -> Start:
    return _start(market.run, market.manifest, scope)


files._forgotten_too.extend([_market.cache_clear, _start.cache_clear])
