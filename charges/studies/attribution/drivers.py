"""Below the causes of a change: the trades, securities and tenors. Each list ends with the rest, and so adds up."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal

import polars as pl

from charges.engine.inputs import PORTFOLIO, Inputs, Outcome
from charges.engine.run import compute, compute_amounts
from charges.engine.var.curve_risk import FACTORS
from charges.runs.explain import movers
from charges.runs.explain.scope import Narrowed, Scope, with_holdings
from charges.runs.models import Run
from charges.studies.attribution.causes import Change, both_narrowed, in_old_market
from margin_admin.units import dollars

TRADES = 6  # each costs a computation


@dataclass(frozen=True)
class Trade:
    """A security's quantity in the two cycles, and what that change did to margin."""

    security: str
    before: float
    after: float
    effect: Decimal


@dataclass(frozen=True)
class Trades:
    """The largest trades with their effects on margin, and what the rest of the positions step came from."""

    largest: list[Trade]
    others: int
    of_others: Decimal  # with every new contract price
    of_repos: Decimal


def trades(earlier: Run, later: Run, scope: Scope, total: Change, *, for_staff: bool = False) -> Trades:
    """What the largest trades did to margin. Each is made on top of the larger ones, in the earlier market."""
    then, now = both_narrowed(earlier, later, scope, for_staff)
    within = scope.within(now.book.reference)
    was, held = then.snapshots(), now.snapshots()
    market = in_old_market(then, now, {feed: pl.concat([held[feed], was[feed]]) for feed in held})
    aged, traded = with_holdings(market, was), with_holdings(market, held)
    aged = replace(aged, mla_from_other_sponsors=then.mla_from_other_sponsors())
    sides = [movers.valued(each.positions.filter(within), market.prices, market.reference) for each in (aged, traded)]
    moved = movers.moved(*sides).filter(pl.col("quantity") != pl.col("quantity_now"))
    changed = moved.group_by("security").agg(
        pl.col("quantity", "quantity_now").sum(), size=(pl.col("value_now") - pl.col("value")).abs().sum()
    )
    largest = changed.sort("size", "security", descending=[True, False]).head(TRADES)

    state = now.state()

    def margin(inputs: Inputs) -> Decimal:
        return dollars(int(compute_amounts(inputs, state).filter(within)["total"].sum()))

    found = []
    so_far = total.with_new_date
    for place, (security, before, after, _) in enumerate(largest.iter_rows(), 1):
        is_made = pl.col("security").is_in(largest["security"][:place].implode())
        positions = pl.concat([traded.positions.filter(is_made), aged.positions.filter(~is_made)])
        with_it = margin(replace(aged, positions=positions))
        found.append(Trade(security, before, after, with_it - so_far))
        so_far = with_it
    of_repos = Decimal(0)
    if not aged.repos.drop("as_of").equals(traded.repos.drop("as_of")):
        of_repos = margin(traded) - margin(replace(traded, repos=aged.repos))
    return Trades(found, changed.height - len(found), total.with_new_positions - so_far - of_repos, of_repos)


@dataclass(frozen=True)
class VarParts:
    """Market VaR in two cycles, and what each security and tenor lost in the past move that decided it."""

    before: Decimal
    after: Decimal
    securities: pl.DataFrame  # security, price, price_now, part, part_now
    tenors: pl.DataFrame  # tenor, per_bp, per_bp_now, part, part_now


def var_parts(earlier: Run, later: Run, scope: Scope) -> VarParts:
    """Splits both cycles' market VaR by security and by tenor."""
    var, securities, tenors = _of_cycle(earlier, scope)
    var_now, securities_now, tenors_now = _of_cycle(later, scope)
    parts = pl.col("part", "part_now").fill_null(0).round(2)
    by_security = securities.join(securities_now, on="security", how="full", coalesce=True, suffix="_now")
    by_security = by_security.with_columns(parts)
    by_security = by_security.sort((pl.col("part_now") - pl.col("part")).abs(), "security", descending=[True, False])
    by_tenor = tenors.join(tenors_now, on="tenor", how="full", coalesce=True, suffix="_now").fill_null(0)
    by_tenor = by_tenor.with_columns(parts).filter((pl.col("per_bp") != 0) | (pl.col("per_bp_now") != 0))
    return VarParts(var, var_now, by_security, by_tenor.sort(pl.col("tenor").cast(pl.Enum(FACTORS))))


def _of_cycle(run: Run, scope: Scope) -> tuple[Decimal, pl.DataFrame, pl.DataFrame]:
    narrowed = Narrowed(run, scope)
    within = scope.within(narrowed.book.reference)
    outcome = compute(narrowed.inputs(narrowed.snapshots()), narrowed.state(), detailed=True, explains=False)
    charges = outcome.tables["charges"].filter(within)
    parts = pl.concat([_NO_PARTS, *_deciding(outcome, charges, "contributors")], how="diagonal")
    tenors = pl.concat([_NO_TENORS, *_deciding(outcome, charges, "tenors")], how="diagonal")
    prices = outcome.tables["positions"].filter(within).group_by("security").agg(pl.col("price").first())
    securities = prices.join(parts.group_by("security").agg(pl.col("part").sum()), on="security", how="left")
    var = dollars(int(charges["market_var"].sum()))
    return var, securities, tenors.group_by("tenor").agg(pl.col("per_bp", "part").sum())


_NO_PARTS = pl.DataFrame(schema={"security": pl.String, "part": pl.Float64})
_NO_TENORS = pl.DataFrame(schema={"tenor": pl.String, "per_bp": pl.Float64, "part": pl.Float64})
_DECIDES = {
    "simulated": pl.col("simulated_var") >= pl.col("filtered_var"),
    "filtered": pl.col("simulated_var") < pl.col("filtered_var"),
    "parametric": pl.lit(True),
}


def _deciding(outcome: Outcome, charges: pl.DataFrame, table: str) -> Iterator[pl.DataFrame]:
    """Yields that table's rows from each portfolio's higher model. Where the floor decides, every part is 0."""
    for model, decides in _DECIDES.items():
        if (name := f"{model}_{table}") not in outcome.tables:
            continue
        counts = (pl.col("market_var") > pl.col("var_floor")) & (pl.col(f"{model}_var") > 0)
        own = charges.filter(decides).select(*PORTFOLIO, counts=counts)
        rows = outcome.tables[name].rename({"loss": "part"}, strict=False).join(own, on=PORTFOLIO)
        yield rows.with_columns(pl.col("part") * pl.col("counts"))
