"""Some of a run's portfolios, and the least of the book from which their figures come out the same."""

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from charges.engine.inputs import PORTFOLIO, Inputs, Outcome, Reference, State
from charges.feeds.parts import Part
from charges.runs.manifest import read_manifest
from charges.runs.models import Run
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
            return pl.col("account").is_in(
                reference.accounts.filter(pl.col("member") == self.member)["account"].implode()
            )
        return pl.lit(True)

    def reach(self, reference: Reference) -> pl.Expr:
        """These portfolios, and those with which their Sponsored Members are consolidated."""
        if not self:
            return pl.lit(True)
        sponsored = reference.accounts.filter(pl.col("type") == "sponsored_omnibus")["account"].implode()
        related = reference.relationships.filter(self.within(reference) & pl.col("account").is_in(sponsored))
        if related.is_empty():
            return self.within(reference)
        return self.within(reference) | (
            pl.col("participant").is_in(related["participant"].implode()) & pl.col("account").is_in(sponsored)
        )


@dataclass
class Narrowed:
    """A stored run cut down to a scope, for workings, what-if and attribution."""

    run: Run
    scope: Scope

    def __post_init__(self) -> None:
        self.manifest = read_manifest(self.run.manifest)
        self.book = self.manifest.book(whole=True)
        self.reach = self.scope.reach(self.book.reference)

    def snapshots(self) -> Snapshots:
        return {
            feed: self.book.snapshot(feed, self.run.division, self.run.as_of).filter(self.reach)
            for feed in ("positions", "repos")
        }

    def state(self) -> State:
        state = self.manifest.recalled()
        return State(state.portfolios.filter(self.reach), state.facts, state.relief.filter(self.reach))

    def inputs(self, snapshots: Snapshots, beside: Outcome | None = None, **changes: Any) -> Inputs:
        """With `beside`, the member's other portfolios stand in at their VaR there, for its capital premium."""
        run, reference = self.run, changes.pop("reference", self.book.reference)
        own = [
            Part(feed, run.division, run.as_of, run.as_of, rows.height, "", rows.clone)
            for feed, rows in snapshots.items()
        ]
        inputs = self.manifest.inputs(run, self.book._with(own, reference, in_place_of=snapshots), **changes)
        var = inputs.var.filter(self.reach)
        if beside and self.scope.account:
            member = reference.accounts.filter(pl.col("account") == self.scope.account)["member"][0]
            siblings = beside.tables["charges"].filter(Scope(member).within(reference) & ~self.reach)
            var = pl.concat(
                [
                    var,
                    siblings.select(pl.lit(run.as_of.stamp).alias("as_of"), *PORTFOLIO, var=pl.col("var_charge") / 100),
                ]
            )
        return replace(inputs, var=var)
