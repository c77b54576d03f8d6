"""Some of a run's portfolios, and the least of the book from which their figures come out the same."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from charges.engine.addons import mla
from charges.engine.addons.excess_capital_premium import var_counted_in
from charges.engine.arrays import frame, only, stacked, taken
from charges.engine.inputs import PORTFOLIO, Inputs, Outcome, Reference, State
from charges.engine.portfolio.grouping import stretches
from charges.engine.portfolio.splits import on_the_basis_of
from charges.feeds.book import Book
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from charges.runs.models import Run
from charges.runs.store.manifest import read_manifest
from charges.runs.store.results import outcome_of
from members.terms import portfolio_name

Snapshots = dict[str, pl.DataFrame]  # positions and repos


@dataclass(frozen=True)
class Scope:
    """A portfolio, an account or a member; with nothing named, the whole division."""

    member: str = ""
    account: str = ""
    participant: str = ""

    def __str__(self) -> str:
        return portfolio_name(self.account, self.participant) or self.member or "All members"

    def __bool__(self) -> bool:
        return bool(self.member or self.account)

    @property
    def query(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}

    def within(self, reference: Reference) -> pl.Expr:
        if self.account:
            one = pl.col("account") == self.account
            return one & (pl.col("participant") == self.participant) if self.participant else one
        if self.member:
            accounts = reference.accounts.filter(member=self.member)["account"]
            return pl.col("account").is_in(accounts.implode())
        return pl.lit(True)

    def reach(self, reference: Reference, across_sponsors: bool) -> pl.Expr:
        """Picks these portfolios and, if asked, those with which their Sponsored Members are consolidated."""
        if not self or not across_sponsors:
            return self.within(reference)
        sponsored = reference.accounts.filter(type="sponsored_omnibus")["account"]
        within = self.within(reference)
        if self.account and self.account not in sponsored.to_list():
            return within
        is_sponsored = pl.col("account").is_in(sponsored.implode())
        related = reference.relationships.filter(within & is_sponsored)
        if related.is_empty():
            return within
        return within | (pl.col("participant").is_in(related["participant"].implode()) & is_sponsored)


def with_holdings(market: Inputs, snapshots: Snapshots) -> Inputs:
    """Returns the market's inputs with these positions and repos. It must have their prices and history."""
    positions = on_the_basis_of(market.day, snapshots["positions"], market.feeds["splits"])
    return replace(market, positions=positions, repos=snapshots["repos"])


def rows_within(book: Book, feed: str, run: Run, within: pl.Expr) -> pl.DataFrame:
    """Returns some portfolios' rows of the run's snapshot, testing only one row of each portfolio's stretch."""
    part = book.snapshot_part(feed, run.division, run.as_of)
    if not part:
        return FEEDS[feed].empty
    rows = book.snapshot(feed, run.division, run.as_of)
    holders = _holders_in(part).filter(within)
    lengths = holders["length"].to_numpy()
    starts = holders["start"].to_numpy() - (lengths.cumsum() - lengths)
    indexes = starts.repeat(lengths) + np.arange(lengths.sum())
    if len(indexes) and indexes[-1] - indexes[0] + 1 == len(indexes):
        return rows.slice(int(indexes[0]), len(indexes))
    return rows[indexes]


@lru_cache(maxsize=8)  # so that one portfolio's page does not scan a million-row snapshot
def _holders_in(part: Part) -> pl.DataFrame:
    rows = part.load()
    starts = stretches(rows)
    return frame(taken(only(rows, *PORTFOLIO), starts), start=starts, length=np.diff(starts, append=rows.height))


@dataclass
class Narrowed:
    """A stored run cut down to a scope, for workings, what-if and attribution.

    Only for staff does it hold other sponsors' portfolios. Otherwise what they added to MLA stays as it was in the
    run, since a member who could vary its own side of the consolidation could measure the other.
    """

    run: Run
    scope: Scope
    for_staff: bool = False

    def __post_init__(self) -> None:
        self.manifest = read_manifest(self.run.manifest)
        self.book = self.manifest.book(whole=True)
        self.reach = self.scope.reach(self.book.reference, across_sponsors=self.for_staff)

    def snapshots(self) -> Snapshots:
        return {feed: rows_within(self.book, feed, self.run, self.reach) for feed in ("positions", "repos")}

    def mla_from_other_sponsors(self) -> pl.DataFrame | None:
        """Returns the amounts that take the place of consolidating MLA, or None where it is done in full."""
        return None if self.for_staff else mla.from_other_sponsors(outcome_of(self.run), self.reach)

    def state(self) -> State:
        state = self.manifest.recalled()
        return State(self._reached(state.portfolios), state.facts, self._reached(state.relief))

    def _reached(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(self.reach) if rows.height else rows

    def inputs(self, snapshots: Snapshots, beside: Outcome | None = None, **changes: Any) -> Inputs:
        """Returns the run's inputs with these holdings in place of its own."""
        run = self.run
        reference = changes.pop("reference", self.book.reference)
        own = [
            Part(feed, run.division, run.as_of, run.as_of, rows.height, "", rows.clone)
            for feed, rows in snapshots.items()
        ]
        inputs = self.manifest.inputs(run, self.book.with_parts(own, reference, in_place_of=snapshots), **changes)
        inputs = replace(inputs, mla_from_other_sponsors=self.mla_from_other_sponsors())
        return self.with_its_own_var(inputs, beside)

    def with_its_own_var(self, inputs: Inputs, beside: Outcome | None) -> Inputs:
        """Narrows the fed VaR. The member's other portfolios stand at their VaR in `beside`, for its premium."""
        reference = inputs.reference
        var = self._reached(inputs.var)
        if beside and self.scope.account:
            member = reference.accounts.filter(account=self.scope.account)["member"][0]
            charges = beside.tables["charges"]
            siblings = charges.filter(Scope(member).within(reference), ~self.reach)
            counted = var_counted_in(siblings, inputs.parameters) / 100
            var = stacked(var, frame(only(siblings, *PORTFOLIO), as_of=self.run.as_of.stamp, var=counted)[var.columns])
        return replace(inputs, var=var)
