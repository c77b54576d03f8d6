"""What every what-if on a run starts from. A process keeps the last few, since a stored run never changes."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import polars as pl

from charges.engine.arrays import frame
from charges.engine.inputs import CYCLE, Inputs, State
from charges.feeds.definitions import POSITIONS, REPOS
from charges.runs.explain.scope import Narrowed, Scope, Snapshots, with_holdings
from charges.runs.models import Run, current
from charges.runs.store.results import outcome_of
from margin_admin.errors import Refusal
from margin_admin.storage import files


@dataclass(frozen=True)
class Market:
    """A run's market and parameters, into which any holdings can be put."""

    run: Run
    manifest: str  # a run's id alone may be used again, once a transaction has rolled back

    @cached_property
    def inputs(self) -> Inputs:
        """The run's inputs, with the prices and history of every security, and no positions."""
        narrowed = Narrowed(self.run, Scope(), for_staff=True)
        everything = frame(narrowed.book.reference.securities["security"], as_of=self.run.as_of.stamp)
        positions = pl.concat([POSITIONS.empty, everything], how="diagonal")
        return replace(narrowed.inputs({"positions": positions, "repos": REPOS.empty}), positions=POSITIONS.empty)

    def holding(self, snapshots: Snapshots) -> Inputs:
        return with_holdings(self.inputs, snapshots)


@dataclass(frozen=True)
class Start:
    """What a portfolio held and was charged in a run, before any trade."""

    narrowed: Narrowed
    held: Snapshots
    var: pl.DataFrame
    mla_from_other_sponsors: pl.DataFrame | None
    state: State
    charges: pl.DataFrame  # as they were, of the portfolios that its trades can reach


def latest_cycle(division: str) -> Run:
    """The division's latest cycle whose figures stand. It refuses if there is none."""
    if run := current(division=division, kind=CYCLE).first():
        return run
    raise Refusal(f"{division} has had no cycle yet, and a what-if starts from one.")


def market_of(run: Run) -> Market:
    """The run's market, which is read once for all its what-ifs."""
    return _market(run, run.manifest)


_market = lru_cache(maxsize=3)(Market)  # or each what-if would read the history of every security again


@lru_cache(maxsize=64)  # or each what-if would search the whole book's positions again
def _start(run: Run, manifest: str, scope: Scope, for_staff: bool) -> Start:
    narrowed = Narrowed(run, scope, for_staff)
    outcome = outcome_of(run)
    var = narrowed.with_its_own_var(market_of(run).inputs, beside=outcome).var
    charges = outcome.tables["charges"].filter(narrowed.reach)
    return Start(narrowed, narrowed.snapshots(), var, narrowed.mla_from_other_sponsors(), narrowed.state(), charges)


def start_of(market: Market, scope: Scope, for_staff: bool) -> Start:
    """The portfolio's starting point in that market's run."""
    return _start(market.run, market.manifest, scope, for_staff)


files.ON_FORGET.extend([_market.cache_clear, _start.cache_clear])
