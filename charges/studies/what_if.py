"""A stored cycle computed again with other trades in one portfolio. Nothing is stored."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal

import polars as pl

from charges.engine._shocks import Shock, shocked
from charges.engine.catalogue import components_of
from charges.engine.inputs import CYCLE, PORTFOLIO, Outcome
from charges.engine.portfolios import by_portfolio, misplaced
from charges.engine.run import compute
from charges.feeds.definitions import POSITIONS, REPOS, SECURITY
from charges.runs import _movers
from charges.runs.models import Run
from charges.runs.results import outcome_of
from charges.runs.scope import Narrowed, Scope, Snapshots
from margin_admin.errors import Fault, Refusal, refuse_if
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.grid import open_grids
from margin_admin.tables.identifiers import respellings
from margin_admin.tables.table import table_of
from margin_admin.tables.values import Reading
from margin_admin.units import cents, dollars
from members.terms import GSD
from parameters.schedules.var import AT_CONTRACT_PRICE, Var

TRADES = (
    SECURITY,
    next(column for column in POSITIONS.columns if column.name == "quantity"),
    Column("contract_price", Kind.PRICE, required=False, synonyms="price,trade price", at_least=0, at_most=1e9),
    Column("replace", Kind.FLAG, required=False),
)
NO_TRADES = pl.DataFrame(schema={column.name: column.dtype for column in TRADES})
NO_REPOS = REPOS.empty.select("collateral", "start_amount", "end_date")
_FED = "Market VaR came from the clearing house's own model, which is not here, so it is held as it was."


class NotComputed(Refusal):
    """The trades were sound, but the engine refused them."""


@dataclass(frozen=True)
class Answer:
    components: dict[str, tuple[Decimal, Decimal]]  # before and after
    elsewhere: list[tuple[str, Decimal, Decimal]]  # the same Sponsored Member's MLA, by account
    notes: list[str]
    positions: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False)  # as they were and would be
    gain: Decimal | None = None  # from a shock


def read_trades(content: bytes, file: str) -> tuple[pl.DataFrame, list[str]]:
    """The trades, and notes of what was skipped or guessed."""
    reading = Reading(table_of(open_grids(content, file)[0], TRADES))
    trades = reading.frame(TRADES)
    refuse_if(reading.faults)
    return trades.select(NO_TRADES.columns), list(dict.fromkeys(reading.table.notes + reading.notes))


def what_if(
    run: Run, scope: Scope, trades: pl.DataFrame = NO_TRADES, repos: pl.DataFrame = NO_REPOS, shock: Shock | None = None
) -> Answer:
    """A trade adds to the position, or with `replace` becomes it. One with no price is at the run's."""
    narrowed, stored = Narrowed(run, scope), outcome_of(run)
    _check(narrowed, repos)
    traded = _traded(narrowed, trades, repos)
    try:
        inputs = narrowed.inputs(traded, beside=stored)
        prices = shocked(inputs.prices, inputs.reference.securities, run.date, shock) if shock else inputs.prices
        after = compute(replace(inputs, prices=prices), narrowed.state())
    except Refusal as refusal:
        raise NotComputed(*refusal.faults) from None
    own = (pl.col("account") == scope.account) & (pl.col("participant") == scope.participant)
    was, now = _amounts(stored, own), _amounts(after, own)
    components = {name: (was[name], now[name]) for name in components_of(run.division, CYCLE)}
    kin = narrowed.reach & (pl.col("participant") == scope.participant) & ~own
    elsewhere = [
        (account, dollars(before), _amounts(after, kin & (pl.col("account") == account))["mla"])
        for account, before in stored.tables["charges"].filter(kin).select("account", "mla").iter_rows()
    ]
    fed = after.tables["terms"].filter(own)["var_fed"].any()
    held = by_portfolio(inputs.positions, inputs.reference.accounts).filter(own)
    would_be = _movers.valued(held, prices, inputs.reference)
    gain = None
    if shock:
        unshocked = _movers.valued(held, inputs.prices, inputs.reference)
        gain = dollars(cents(float(would_be["value"].sum()) - float(unshocked["value"].sum())))
    positions = _movers.moved(_movers.held_in(run, own), would_be)
    return Answer(components, elsewhere, [_FED] if fed else [], positions, gain)


def _amounts(outcome: Outcome, portfolio: pl.Expr) -> dict[str, Decimal]:
    """Zero for a portfolio or a component that the run does not have."""
    sums = outcome.tables["charges"].filter(portfolio).drop(PORTFOLIO).sum().row(0, named=True)
    return defaultdict(lambda: dollars(0), {name: dollars(amount) for name, amount in sums.items()})


def _check(narrowed: Narrowed, repos: pl.DataFrame) -> None:
    run, scope, reference = narrowed.run, narrowed.scope, narrowed.book.reference
    account = reference.accounts.filter((pl.col("account") == scope.account) & (pl.col("division") == run.division))
    if run.kind != CYCLE or account.is_empty():
        raise Refusal(f"{run} is not a cycle that has the account {scope.account}.")
    if scope.participant and account["type"][0] == "agent_omnibus" and not account["segregated"][0]:
        raise Refusal(f"Account {scope.account} nets its customers, so it is one portfolio. Name no participant.")
    if repos.height and run.division != GSD:
        raise Refusal("Only GSD has repos.")
    if repos.filter(pl.col("end_date") <= run.date).height:
        raise Refusal(f"A repo must end after {run.date}, the date of the run.")
    holder = pl.DataFrame({"date": [run.date], "account": [scope.account], "participant": [scope.participant]})
    refuse_if(map(Fault, misplaced(holder, reference)["problem"]))


def _traded(narrowed: Narrowed, trades: pl.DataFrame, repos: pl.DataFrame) -> Snapshots:
    run, scope, book, held = narrowed.run, narrowed.scope, narrowed.book, narrowed.snapshots()
    named = [pl.lit(run.as_of.stamp).alias("as_of"), *(pl.lit(getattr(scope, key)).alias(key) for key in PORTFOLIO)]
    trades = trades.with_columns(
        pl.col("security").replace(respellings(trades["security"], book.reference.securities["security"]))
    )
    prices = book.restated(book.latest("prices", run.as_of, trades["security"].unique()), run.date)
    prices = prices.select("security", "price")
    unpriced = trades.join(prices, on="security", how="anti")
    if narrowed.manifest.in_force()[Var].unpriced == AT_CONTRACT_PRICE:
        is_listed = pl.col("security").is_in(book.reference.securities["security"].implode())
        unpriced = unpriced.filter(pl.col("contract_price").is_null() | ~is_listed)
    _refuse_unpriced(narrowed, unpriced["security"])
    new = trades.join(prices, on="security", how="left")
    new = new.with_columns(*named, contract_price=pl.coalesce("contract_price", "price"))
    replaced = scope.within(book.reference) & pl.col("security").is_in(trades.filter("replace")["security"].implode())
    return {
        "positions": pl.concat([held["positions"].filter(~replaced), new.drop("price", "replace")], how="diagonal"),
        "repos": pl.concat([held["repos"], repos.with_columns(named)], how="diagonal"),
    }


def _refuse_unpriced(narrowed: Narrowed, securities: pl.Series) -> None:
    listed = narrowed.book.reference.securities["security"]
    known = set(securities.filter(securities.is_in(listed.implode())))
    refuse_if(
        Fault(f"Security {name} has no price at or before {narrowed.run.as_of.label}.", value=name)
        if name in known
        else Fault(f"Security {name} is unknown.", value=name)
        for name in securities.unique().sort()
    )
