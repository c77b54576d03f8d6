"""What each account has on deposit at a cycle: its latest balance, or its collateral at the cycle's prices."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.arrays import column_of, each_once, frame, rows_of, taken
from charges.engine.cents import to_cents
from charges.engine.deposits.collateral import CASH, Market, Valuation, quantities_by_account
from charges.engine.errata import MATURED_TREASURY
from charges.engine.inputs import Inputs
from margin_admin.clock import AsOf
from margin_admin.errors import listed
from parameters.schedules.rules.calls import Calls
from parameters.schedules.rules.collateral import Collateral

FORM_SHORTFALLS = ("cash_short", "treasuries_short")  # below the cash minimum; and that in cash and Treasuries
_HOLDINGS = {
    "account": pl.String,
    "security": pl.String,
    "type": pl.String,
    "quantity": pl.Float64,
    "market_value": pl.Int64,
    "rate": pl.Float64,
    "haircut": pl.Int64,
    "concentration": pl.Int64,
    "over_limit": pl.Int64,
    "value": pl.Int64,
    "worthless": pl.String,
}


@dataclass(frozen=True)
class Deposits:
    requirements: pl.DataFrame  # with each account's deposit, and what it lacks in each form
    tables: dict[str, pl.DataFrame]
    warnings: list[str]


def shortfall(requirements: pl.DataFrame) -> pl.Expr:
    """An account's largest shortfall by any test; null with no deposit on record. 0.1.0 stored no test of form."""
    in_value = pl.col("requirement") - pl.col("deposit")
    of_form = [name for name in FORM_SHORTFALLS if name in requirements.columns]
    return pl.when(pl.col("deposit").is_not_null()).then(pl.max_horizontal(in_value, *of_form, 0))


def deposits(inputs: Inputs, requirements: pl.DataFrame) -> Deposits:
    """The requirements with each account's deposit: its balance, or its valued collateral unless that is older."""
    accounts = requirements["account"]
    balances = column_of(to_cents(inputs.deposits["amount"].to_numpy()))
    deposit = taken(balances, rows_of(accounts, inputs.deposits["account"]))
    short = {name: np.zeros(len(accounts), dtype=np.int64) for name in FORM_SHORTFALLS}
    if not len(inputs.feeds.get("collateral", ())):
        return Deposits(frame(requirements, deposit=deposit, **short), {}, [])

    rows = inputs.feeds["collateral"]
    prices = inputs.feeds["collateral_prices"]
    market = Market(inputs.day, inputs.parameters[Collateral], inputs.reference, prices, each_once(rows["security"]))
    quantities = quantities_by_account(rows)
    counting = _later_than_their_balances(inputs)
    amounts = deposit.to_list()
    valued = {}
    for row, (account, requirement) in enumerate(requirements[["account", "requirement"]].iter_rows()):
        if account in counting:
            redeemed = frozenset[str]()
            if MATURED_TREASURY.key in inputs.errata:
                redeemed = market.redeemed(quantities[account], counting[account])
            valued[account] = market.value(account, quantities[account], requirement, redeemed)
            worth = valued[account].worth
            lacking = (market.minimums.needed(requirement) - worth).above_zero
            amounts[row] = worth.total
            short["cash_short"][row] = lacking.cash
            short["treasuries_short"][row] = lacking.cash_and_treasuries
    with_collateral = frame(requirements, deposit=pl.Series(amounts, dtype=pl.Int64), **short)
    return Deposits(with_collateral, {"collateral": _table(valued)}, _warnings(valued, inputs))


def _later_than_their_balances(inputs: Inputs) -> dict[str, dt.date]:
    """The accounts whose collateral counts, since it is no older than their balance, and its day."""

    def struck(stamp: dt.datetime) -> dt.datetime:
        """What is stated for an earlier close counts as of the time when that close's calls were due."""
        as_of = AsOf.of(stamp)
        if not as_of.is_close or as_of >= inputs.as_of:
            return stamp
        return AsOf(as_of.day, inputs.parameters[Calls].close_due(as_of.day, inputs.calendar)).stamp

    balance_at = dict(inputs.deposits[["account", "as_of"]].iter_rows())
    collateral_at = dict(inputs.feeds["collateral"][["account", "as_of"]].iter_rows())
    return {
        account: stamp.date()
        for account, stamp in collateral_at.items()
        if account not in balance_at or struck(stamp) >= struck(balance_at[account])
    }


def _table(valued: dict[str, Valuation]) -> pl.DataFrame:
    fields = list(_HOLDINGS)[1:]
    rows = [
        (account, *(getattr(holding, name) for name in fields))
        for account, valuation in valued.items()
        for holding in valuation.holdings
    ]
    return pl.DataFrame(rows, _HOLDINGS, orient="row")


def _warnings(valued: dict[str, Valuation], inputs: Inputs) -> list[str]:
    holdings = [(account, each) for account, valuation in valued.items() for each in valuation.holdings]
    worthless = [f"{each.security} in {account} ({each.worthless})" for account, each in holdings if each.worthless]
    previous = inputs.calendar.shift(inputs.day, -1)
    stale = {
        f"{each.security} ({each.priced_at.date()})"
        for _, each in holdings
        if each.security != CASH and not each.worthless and each.priced_at and each.priced_at.date() < previous
    }
    warnings = []
    if worthless:
        warnings.append(f"Collateral that is worth nothing: {listed(worthless)}.")
    if stale:
        warnings.append(f"Collateral with prices older than the previous Business Day: {listed(sorted(stale))}.")
    return warnings
