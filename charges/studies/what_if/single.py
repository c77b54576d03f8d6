"""A stored cycle computed again with other trades in one portfolio. Nothing is stored."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
import polars as pl

from charges.engine.arrays import (
    ABSENT,
    equal,
    flags,
    followed_by,
    frame,
    has_text,
    is_among,
    kept,
    known,
    only,
    picked,
    rows_of,
    texts,
)
from charges.engine.catalogue import components_of
from charges.engine.cents import Flags
from charges.engine.dates import add_years
from charges.engine.inputs import CYCLE, PORTFOLIO, Inputs, Reference
from charges.engine.portfolio.grouping import by_portfolio, misplaced_rows, nets_its_customers
from charges.engine.portfolio.repo_terms import LONGEST_YEARS
from charges.engine.replays.shocks import Shock, not_shocked, shocked
from charges.engine.run import compute_amounts
from charges.engine.var.feed import FED
from charges.feeds.definitions import POSITIONS, REPOS, SECURITY
from charges.runs.explain import movers
from charges.runs.explain.scope import Narrowed, Scope, Snapshots
from charges.runs.models import Run
from charges.runs.store.results import outcome_of
from charges.studies.what_if.minimum import MINIMUM_NOTE, minimums_owed
from charges.studies.what_if.starting_point import Start, market_of, start_of
from charges.studies.what_if.trade_files import read_rows
from margin_admin.errors import Fault, Refusal, listed, refuse_if
from margin_admin.limits import sizes
from margin_admin.limits.allowance import Allowance
from margin_admin.tables.cells.dates import NO_END
from margin_admin.tables.cells.identifiers import respellings
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.table import table_of
from margin_admin.units import cents, dollars
from members.terms import GSD
from parameters.schedules.rules.liquidity import AssetGroups
from parameters.schedules.rules.var import AT_CONTRACT_PRICE, Var

TRADES = (
    SECURITY,
    next(column for column in POSITIONS.columns if column.name == "quantity"),
    Column("contract_price", Kind.PRICE, required=False, synonyms="price,trade price", at_least=0, at_most=1e9),
    Column("replace", Kind.FLAG, required=False),
)
NO_TRADES = pl.DataFrame(schema={column.name: column.dtype for column in TRADES})
NO_REPOS = REPOS.empty.select("collateral", "start_amount", "end_date")
ASSUMES = (
    "This is the same cycle again, as if the trades had been in it. The next cycle will differ: it has new prices, "
    "and its differential averages any rise in VaR over one more cycle."
)
FED_VAR_NOTE = (
    "Market VaR came from the clearing house's own model, which is not here, so it is held as it was. "
    "The effect of trades and shocks on it is not tested, and the total may be too low."
)
# It is said of every sponsored portfolio, or it would tell which Sponsored Members have another sponsor.
OTHER_SPONSORS_NOTE = (
    "Any part of the MLA Charge that comes from positions at other sponsors stays at the run's figure. "
    "The next cycle works it out again, so the charge may then be higher or lower."
)


class NotComputed(Refusal):
    """The trades were sound, but the engine refused them."""


@dataclass(frozen=True)
class Answer:
    """What a what-if found for one portfolio."""

    components: dict[str, tuple[Decimal, Decimal]]  # before and after
    elsewhere: list[tuple[str, Decimal, Decimal]]  # the same Sponsored Member's MLA, by account
    notes: list[str]
    positions: pl.DataFrame = field(default_factory=pl.DataFrame, compare=False)  # as they were and would be
    gain: Decimal | None = None  # from a shock
    minimum: Decimal | None = None  # if that would be owed in place of a smaller total


def read_trades(content: bytes, file: str, allowance: Allowance) -> tuple[pl.DataFrame, list[str]]:
    """Reads a file of trades. Returns its rows, and notes of what was skipped or guessed."""
    trades, notes = read_rows(content, file, allowance, TRADES, lambda grid: table_of(grid, TRADES))
    return trades.select(NO_TRADES.columns), notes


def what_if(
    run: Run,
    scope: Scope,
    trades: pl.DataFrame = NO_TRADES,
    repos: pl.DataFrame = NO_REPOS,
    shock: Shock | None = None,
    *,
    for_staff: bool = False,
    with_positions: bool = True,
) -> Answer:
    """Computes a portfolio's charges again, after these trades, repos and shock.

    A trade adds to the position, or with `replace` becomes it. One with no price is at the run's. Only staff get
    the effect on MLA across sponsors; anyone else's answer uses nothing of another member's.
    """
    if max(trades["quantity"].abs().sum(), repos["start_amount"].abs().sum()) > sizes.TOTAL:
        raise Refusal(f"Without their signs, the trades add up to more than the limit of {sizes.TOTAL:,}.")
    market = market_of(run)
    holder = frame(account=texts([scope.account]), participant=scope.participant)
    refuse_if(map(Fault, unfit_portfolios(run, market.inputs.reference, holder).values()))
    refuse_if(map(Fault, dict.fromkeys(unfit_repos(run, repos).values())))
    start = start_of(market, scope, for_staff)
    inputs = market.holding(_traded(market.inputs, start, trades, repos))
    inputs = replace(inputs, var=start.var, mla_from_other_sponsors=start.mla_from_other_sponsors)
    try:
        prices = _shocked(inputs, shock) if shock else inputs.prices
        after = compute_amounts(replace(inputs, prices=prices), start.state)
    except Refusal as refusal:
        raise NotComputed(*refusal.faults) from None
    before = start.charges
    was = _amounts(before, scope.account, scope.participant)
    now = _amounts(after, scope.account, scope.participant)
    components = {name: (was[name], now[name]) for name in components_of(run.division, CYCLE)}
    is_fed = bool(flags(after[FED.name])[_is_of(after, scope.account, scope.participant)].any())
    tried = holder.join(only(after, *PORTFOLIO, "total"), on=PORTFOLIO, how="left")
    (minimum,) = minimums_owed(inputs, outcome_of(run).tables["charges"], tried)
    notes = caveats(is_fed, scope.account in accounts_with_fixed_mla(inputs), minimum)
    if shock:
        notes += _left_out_of(shock, inputs, scope)
    answer = Answer(components, _elsewhere(scope, before, after), notes, minimum=minimum)
    if with_positions or shock:
        return _with_positions(answer, start.narrowed, inputs, prices if shock else None)
    return answer


def accounts_with_fixed_mla(inputs: Inputs) -> set[str]:
    """The accounts whose MLA a cycle may consolidate across sponsors, if these inputs do not."""
    if inputs.mla_from_other_sponsors is None:
        return set()
    accounts = inputs.reference.accounts
    return set(kept(accounts["account"], equal(accounts["type"], "sponsored_omnibus")).to_list())


def caveats(is_fed: bool, has_fixed_mla: bool, minimum: Decimal | None) -> list[str]:
    """The notes that say if the minimum is owed, and what an answer held as it was in the run."""
    notes = [MINIMUM_NOTE] if minimum else []
    if is_fed:
        notes.append(FED_VAR_NOTE)
    if has_fixed_mla:
        notes.append(OTHER_SPONSORS_NOTE)
    return notes


def _shocked(inputs: Inputs, shock: Shock) -> pl.DataFrame:
    held = kept(inputs.prices, is_among(inputs.prices["security"], inputs.positions["security"]))
    return shocked(held, inputs.reference.securities, inputs.day, shock)


def _left_out_of(shock: Shock, inputs: Inputs, scope: Scope) -> list[str]:
    """A note of the portfolio's securities that the shock cannot move, if there are any."""
    positions = by_portfolio(inputs.positions, inputs.reference.accounts)
    held = positions.filter(pl.col("quantity") != 0, account=scope.account, participant=scope.participant)["security"]
    names = not_shocked(held, inputs.prices, inputs.reference.securities, shock)
    if not names:
        return []
    return [f"Not tested by the shock, for lack of a price or a duration: {listed(names)}. The loss may be larger."]


def _elsewhere(scope: Scope, charges: pl.DataFrame, after: pl.DataFrame) -> list[tuple[str, Decimal, Decimal]]:
    if not scope.participant:
        return []
    of_the_participant = kept(only(charges, *PORTFOLIO, "mla"), equal(charges["participant"], scope.participant))
    return [
        (account, dollars(before), _amounts(after, account, participant)["mla"])
        for account, participant, before in of_the_participant.rows()
        if account != scope.account
    ]


def _with_positions(answer: Answer, narrowed: Narrowed, inputs: Inputs, shocked_prices: pl.DataFrame | None) -> Answer:
    scope = narrowed.scope
    own = (pl.col("account") == scope.account) & (pl.col("participant") == scope.participant)
    held = by_portfolio(inputs.positions, inputs.reference.accounts).filter(own)
    unshocked = movers.valued(held, inputs.prices, inputs.reference)
    if shocked_prices is None:
        would_be = unshocked
        gain = None
    else:
        would_be = movers.valued(held, shocked_prices, inputs.reference)
        gain = dollars(cents(float(would_be["value"].sum()) - float(unshocked["value"].sum())))
    return replace(answer, positions=movers.moved(movers.held_in(narrowed.run, own), would_be), gain=gain)


def _is_of(charges: pl.DataFrame, account: str, participant: str) -> Flags:
    return equal(charges["account"], account) & equal(charges["participant"], participant)


def _amounts(charges: pl.DataFrame, account: str, participant: str) -> dict[str, Decimal]:
    """A portfolio's components in dollars, with 0 for any that the run lacks."""
    found = defaultdict[str, Decimal](lambda: dollars(0))
    for row in np.flatnonzero(_is_of(charges, account, participant)).tolist():
        amounts = charges.row(row, named=True)
        found |= {name: dollars(amount) for name, amount in amounts.items() if name not in (*PORTFOLIO, FED.name)}
    return found


def unfit_portfolios(run: Run, reference: Reference, holders: pl.DataFrame) -> dict[int, str]:
    """For each row whose portfolio cannot be tried in the run, the reason."""
    problems = misplaced_rows(frame(only(holders, *PORTFOLIO), date=run.date), reference)
    accounts = reference.accounts
    names = holders["account"].to_list()
    is_netted = is_among(holders["account"], kept(accounts["account"], nets_its_customers(accounts)))
    for row in np.flatnonzero(is_netted & has_text(holders["participant"])).tolist():
        problems[row] = f"Account {names[row]} nets its customers, so it is one portfolio. Name no participant."
    is_in_the_run = is_among(holders["account"], reference.accounts_at(run.division)) & (run.kind == CYCLE)
    for row in np.flatnonzero(~is_in_the_run).tolist():
        problems[row] = f"{run} is not a cycle that has the account {names[row]}."
    return problems


def unfit_repos(run: Run, repos: pl.DataFrame) -> dict[int, str]:
    """For each repo that cannot be tried in the run, by row, the reason."""
    if run.division != GSD:
        return dict.fromkeys(range(repos.height), "Only GSD has repos.")
    ends = repos["end_date"]
    ended = f"A repo must end after {run.date}, the date of the run."
    problems = dict.fromkeys((ends <= run.date).arg_true(), ended)
    is_too_long = (ends > add_years(run.date, LONGEST_YEARS)) & (ends != NO_END)
    too_long = f"A repo must end within {LONGEST_YEARS} years of {run.date}. If it is open, give its end as OPEN."
    return problems | dict.fromkeys(is_too_long.arg_true(), too_long)


def _traded(market: Inputs, start: Start, trades: pl.DataFrame, repos: pl.DataFrame) -> Snapshots:
    narrowed = start.narrowed
    scope = narrowed.scope
    named = {"as_of": narrowed.run.as_of.stamp, "account": scope.account, "participant": scope.participant}
    trades, unpriced = priced_trades(market, trades)
    refuse_if(sorted(set(unpriced.values()), key=lambda fault: fault.value))
    positions = start.held["positions"]
    if (replaces := flags(trades["replace"])).any():
        replaced = pl.col("security").is_in(kept(trades["security"], replaces).implode())
        positions = positions.filter(~(scope.within(narrowed.book.reference) & replaced))
    return {
        "positions": followed_by(positions, frame(trades, **named)),
        "repos": followed_by(start.held["repos"], frame(repos, **named)),
    }


def priced_trades(market: Inputs, trades: pl.DataFrame) -> tuple[pl.DataFrame, dict[int, Fault]]:
    """The trades with the book's spelling and a contract price; and by row, each that cannot be valued."""
    prices = market.prices
    securities = market.reference.securities["security"]
    is_listed = rows_of(trades["security"], securities) != ABSENT
    if not is_listed.all():
        trades = trades.with_columns(pl.col("security").replace(respellings(trades["security"], securities)))
        is_listed = rows_of(trades["security"], securities) != ABSENT
    price = picked(prices["price"].to_numpy(), rows_of(trades["security"], prices["security"]), np.nan)
    has_own_price = known(trades["contract_price"])
    can_be_valued = ~np.isnan(price)
    if market.parameters[Var].unpriced == AT_CONTRACT_PRICE:
        can_be_valued |= has_own_price & is_listed
    faults = {}
    for row in np.flatnonzero(~can_be_valued).tolist():
        name = trades["security"][row]
        problem = f"has no price at or before {market.as_of.label}" if is_listed[row] else "is unknown"
        faults[row] = Fault(f"Security {name} {problem}.", value=name)
    faults |= _of_another_division(market, trades["security"])
    return frame(trades, contract_price=np.where(has_own_price, trades["contract_price"].to_numpy(), price)), faults


def _of_another_division(market: Inputs, names: pl.Series) -> dict[int, Fault]:
    """By row, each security of a type that the division does not margin. A member may be told that much."""
    margined = {group.type for group in market.parameters[AssetGroups].groups}
    securities = market.reference.securities
    others = securities.filter(pl.col("security").is_in(names.implode()), ~pl.col("type").is_in(margined))
    types = dict(others.select("security", "type").rows())
    faults = {}
    for row, name in enumerate(names):
        if name in types:
            problem = f"Security {name} is of the type {types[name]}, which {market.division} does not margin."
            faults[row] = Fault(problem, value=name)
    return faults
