"""The balances and prices of collateral that a stored cycle counted for less, since they were in doubt."""

from dataclasses import replace
from typing import TypedDict

import polars as pl

from charges.engine.deposits.collateral import CASH
from charges.engine.inputs import Inputs
from charges.feeds.book import Book
from margin_admin.clock import AsOf


class CountedBalance(TypedDict):
    as_of: str
    quantities: dict[str, float]
    is_collateral: bool


class Doubted(TypedDict, total=False):
    """What they counted for, as the cycle's manifest keeps it. It is empty if nothing was in doubt."""

    balances: dict[str, CountedBalance]  # by account
    quotes: dict[str, dict[str, float]]  # the price and factor, by security


def as_counted(inputs: Inputs, book: Book, doubted: Doubted) -> Inputs:
    """Returns the inputs with these in place of what the book says."""
    if not doubted:
        return inputs
    balances = doubted.get("balances", {})
    deposits = []
    collateral = []
    for account, balance in balances.items():
        row: dict[str, object] = {"as_of": AsOf.parse(balance["as_of"]).stamp, "account": account}
        if balance["is_collateral"]:
            collateral += [row | {"security": name, "quantity": par} for name, par in balance["quantities"].items()]
        else:
            deposits.append(row | {"amount": balance["quantities"][CASH]})
    pledged = _with_rows(inputs.feeds["collateral"], list(balances), collateral)
    prices = book.prices_of(pledged, inputs.as_of)
    quotes = doubted.get("quotes", {})
    counted = [quote | quotes.get(quote["security"], {}) for quote in prices.iter_rows(named=True)]
    feeds = {**inputs.feeds, "collateral": pledged, "collateral_prices": pl.DataFrame(counted, prices.schema)}
    return replace(inputs, deposits=_with_rows(inputs.deposits, list(balances), deposits), feeds=feeds)


def _with_rows(rows: pl.DataFrame, accounts: list[str], new: list[dict[str, object]]) -> pl.DataFrame:
    others = rows.filter(~pl.col("account").is_in(accounts))
    return pl.concat([others, pl.DataFrame(new, rows.schema)])
