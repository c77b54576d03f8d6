"""Why margin changed between two cycles: first the positions, then the market, then the parameters."""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache

import polars as pl

from charges.engine.catalogue import IN_TOTAL
from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome
from charges.engine.run import compute
from charges.runs.models import Run
from charges.runs.results import outcome_of
from charges.runs.scope import Narrowed, Scope
from margin_admin.errors import Refusal
from margin_admin.units import dollars

FLOOR = "floor"  # what keeping a total from going below 0 adds


@dataclass(frozen=True)
class Change:
    """Four amounts, each a step on from the last, so that the three causes add up exactly."""

    before: Decimal
    with_new_positions: Decimal
    with_new_market: Decimal
    after: Decimal

    @property
    def causes(self) -> dict[str, Decimal]:
        return {
            "Positions": self.with_new_positions - self.before,
            "Market and time": self.with_new_market - self.with_new_positions,
            "Parameters": self.after - self.with_new_market,
        }


def attribute(earlier: Run, later: Run, scope: Scope) -> dict[str, Change]:
    """By component, and for the total."""
    if earlier.division != later.division or {earlier.kind, later.kind} != {CYCLE}:
        raise Refusal("Only two cycles of one division can be compared.")
    return _attribute(earlier, later, scope, earlier.manifest + later.manifest)


@lru_cache(maxsize=64)
def _attribute(earlier: Run, later: Run, scope: Scope, manifests: str) -> dict[str, Change]:
    then, now = Narrowed(earlier, scope), Narrowed(later, scope)
    then.reach = now.reach = then.reach | now.reach
    first, last, held = outcome_of(earlier), outcome_of(later), now.snapshots()
    new = now.inputs(held, last, parameters=then.manifest.in_force())
    same_rules = [v.values for v in then.manifest.in_force().versions] == [
        v.values for v in now.manifest.in_force().versions
    ]
    old = then.inputs(held, first, reference=now.book.reference)
    # What had no price then, or no VaR from the feed, comes in at today's.
    prices = pl.concat([old.prices, new.prices.join(old.prices, on="security", how="anti")])
    var = pl.concat(
        [
            old.var,
            new.var.join(first.tables["charges"], on=PORTFOLIO, how="anti").join(old.var, on=PORTFOLIO, how="anti"),
        ]
    )
    steps = [
        first,
        compute(replace(old, prices=prices, var=var), then.state()),
        last if same_rules else compute(new, now.state()),
        last,
    ]
    sums = [_sums(step, scope.within(now.book.reference)) for step in steps]
    return {
        name: Change(*(each[name] for each in sums))
        for name in sums[0]
        if name == "total" or any(each[name] for each in sums)
    }


def _sums(outcome: Outcome, within: pl.Expr) -> dict[str, Decimal]:
    charges = outcome.tables["charges"].filter(within)
    parts = {name: int(charges[name].sum()) if name in charges.columns else 0 for name in IN_TOTAL}
    total = int(charges["total"].sum())
    return {
        name: dollars(amount) for name, amount in (parts | {FLOOR: total - sum(parts.values()), "total": total}).items()
    }
