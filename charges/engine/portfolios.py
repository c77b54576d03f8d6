"""From rows of an account to the portfolios that are margined."""

import numpy as np
import polars as pl

from charges.engine.cents import Indexes
from charges.engine.inputs import PORTFOLIO, Reference

KEPT_APART = (pl.col("type") == "sponsored_omnibus") | pl.col("segregated")


def stretches(rows: pl.DataFrame) -> Indexes:
    """Where each stretch of one portfolio's rows starts. Files come so, and these few rows stand for all."""
    starts = pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()) for key in PORTFOLIO)
    return rows.select(starts.arg_true()).to_series().to_numpy().astype(np.intp)


def portfolio_of(rows: pl.DataFrame, portfolios: pl.DataFrame) -> Indexes:
    starts = stretches(rows)
    numbers = rows.select(PORTFOLIO)[starts].join(
        portfolios.select(*PORTFOLIO, "p"), on=PORTFOLIO, how="left", maintain_order="left"
    )
    return numbers["p"].to_numpy().astype(np.intp).repeat(np.diff(starts, append=rows.height))


def by_portfolio(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """The rows with the participant blanked in accounts that net their customers."""
    netted = accounts.filter((pl.col("type") == "agent_omnibus") & ~pl.col("segregated"))["account"]
    if netted.is_empty():
        return rows
    in_netted = pl.col("account").is_in(netted.implode())
    return rows.with_columns(participant=pl.when(in_netted).then(pl.lit("")).otherwise("participant"))


def misplaced(holders: pl.DataFrame, reference: Reference, *, named: bool = True) -> pl.DataFrame:
    """Of distinct (date, account, participant) rows, those that the account does not allow, with a `problem`.

    `named` is whether an account that keeps its participants apart needs one on every row.
    """
    related = (
        holders.join(reference.relationships, on=PORTFOLIO)
        .filter(
            (pl.col("start").is_null() | (pl.col("start") <= pl.col("date")))
            & (pl.col("end").is_null() | (pl.col("end") >= pl.col("date")))
        )
        .select("date", *PORTFOLIO, related=pl.lit(True))
        .unique()
    )
    blank = pl.col("participant") == ""
    problem = (
        pl.when(blank & KEPT_APART & named)
        .then(pl.format("Account {} holds one portfolio per participant, but none is named.", "account"))
        .when(~blank & ~pl.col("type").str.ends_with("omnibus"))
        .then(pl.format("Account {} is not an omnibus account, so it has no participant {}.", *PORTFOLIO))
        .when(~blank & pl.col("related").is_null())
        .then(pl.format("Participant {} has no relationship with account {} on {}.", "participant", "account", "date"))
    )
    return (
        holders.join(reference.accounts.select("account", "type", "segregated"), on="account")
        .join(related, on=["date", *PORTFOLIO], how="left")
        .with_columns(problem=problem)
        .drop_nulls("problem")
        .sort("date", *PORTFOLIO)
    )


def numbered(keys: pl.DataFrame, reference: Reference) -> pl.DataFrame:
    """The distinct portfolios in order, numbered in `p`, with their accounts' and members' particulars."""
    members = reference.members.select("member", "family", "capital")
    return (
        keys.unique()
        .join(reference.accounts.select("account", "member", "type", "segregated"), on="account")
        .join(members, on="member")
        .sort(PORTFOLIO)
        .with_row_index("p")
    )
