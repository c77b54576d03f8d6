"""From rows of an account to the portfolios that are margined."""

import numpy as np
import polars as pl

from charges.engine.arrays import (
    ABSENT,
    column_of,
    equal,
    flags,
    frame,
    has_text,
    is_among,
    kept,
    only,
    picked,
    rows_of,
    taken,
    texts,
)
from charges.engine.cents import Flags, Indexes
from charges.engine.inputs import PORTFOLIO, Reference
from charges.engine.portfolio.account_dates import within_dates
from charges.engine.portfolio.numbering import found_among, in_order, named, numbers_of, pairs

KEPT_APART = (pl.col("type") == "sponsored_omnibus") | pl.col("segregated")
_UNNAMED = "Account {account} holds one portfolio per participant, but none is named."
_UNWANTED = "Account {account} is not an omnibus account, so it has no participant {participant}."
_UNRELATED = "Participant {participant} has no relationship with account {account} on {date}."


def stretches(rows: pl.DataFrame) -> Indexes:
    """The first row of each stretch of one portfolio's rows. Files come so, and these few rows stand for all."""
    differs = pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()) for key in PORTFOLIO)
    return rows.select(differs.arg_true()).to_series().to_numpy().astype(np.intp)


def numbers_by_row(rows: pl.DataFrame) -> Indexes:
    """The portfolio number of each row of a snapshot."""
    numbers, lengths = numbers_by_stretch(rows)
    return numbers.repeat(lengths)


def numbers_by_stretch(rows: pl.DataFrame) -> tuple[Indexes, Indexes]:
    """The portfolio number and the length of each stretch of a snapshot's rows."""
    starts = stretches(rows)
    return numbers_of(taken(only(rows, *PORTFOLIO), starts)), np.diff(starts, append=rows.height)


def portfolio_of(rows: pl.DataFrame, portfolios: pl.DataFrame) -> Indexes:
    """The `p` of each row's portfolio, or ABSENT."""
    numbers, lengths = numbers_by_stretch(rows)
    found = found_among(numbers, numbers_of(portfolios))
    return picked(portfolios["p"].to_numpy().astype(np.intp), found, ABSENT).repeat(lengths)


def nets_its_customers(accounts: pl.DataFrame) -> Flags:
    """Whether each account is an agent's omnibus that is not segregated, and so is one portfolio."""
    return equal(accounts["type"], "agent_omnibus") & ~flags(accounts["segregated"])


def is_pooled_account(accounts: pl.DataFrame) -> Flags:
    """Whether each is a sponsored account that is not segregated."""
    return equal(accounts["type"], "sponsored_omnibus") & ~flags(accounts["segregated"])


def by_portfolio(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """The rows with the participant blanked in accounts that net their customers."""
    if rows.is_empty():
        return rows
    netted = kept(accounts["account"], nets_its_customers(accounts))
    if netted.is_empty():
        return rows
    keeps_its_name = ~is_among(rows["account"], netted)
    return frame(rows, participant=rows["participant"].zip_with(column_of(keeps_its_name), texts([""])))


def misplaced(holders: pl.DataFrame, reference: Reference, *, named: bool = True) -> pl.DataFrame:
    """Of distinct (date, account, participant) rows, those that the account does not allow, with a `problem`.

    `named` is whether an account that keeps its participants apart needs one on every row.
    """
    problems = misplaced_rows(holders, reference, named)
    rows = taken(holders, np.array(list(problems), dtype=np.intp))
    account = rows_of(rows["account"], reference.accounts["account"])
    accounts = taken(only(reference.accounts, "type", "segregated"), account)
    return frame(rows, accounts, problem=texts(list(problems.values())))


def misplaced_rows(holders: pl.DataFrame, reference: Reference, named: bool = True) -> dict[int, str]:
    """What is wrong with each holder that its account does not allow, by row, in order of date and portfolio."""
    accounts = reference.accounts
    account = rows_of(holders["account"], accounts["account"])
    is_sponsored = equal(accounts["type"], "sponsored_omnibus")
    has_participant = has_text(holders["participant"]) & (account != ABSENT)
    needs_one = picked(is_sponsored | flags(accounts["segregated"]), account, False)
    is_wrong = {_UNNAMED: needs_one & ~has_participant & named}
    if has_participant.any():
        is_omnibus = picked(is_sponsored | equal(accounts["type"], "agent_omnibus"), account, False)
        is_wrong[_UNWANTED] = has_participant & ~is_omnibus
        is_wrong[_UNRELATED] = has_participant & is_omnibus & ~_related(holders, reference.relationships)
    found = []
    for problem, flagged in is_wrong.items():
        for place in np.flatnonzero(flagged).tolist():
            row = holders.row(place, named=True)
            found.append(((row["date"], row["account"], row["participant"]), place, problem.format_map(row)))
    return {place: problem for _, place, problem in sorted(found)}


def _related(holders: pl.DataFrame, relationships: pl.DataFrame) -> Flags:
    holder, relationship = pairs(numbers_of(holders), numbers_of(relationships))
    start, end = (relationships[name].to_numpy()[relationship] for name in ("start", "end"))
    holds = within_dates(holders["date"].to_numpy()[holder], start, end)
    return np.bincount(holder[holds], minlength=holders.height) > 0


def numbered(keys: pl.DataFrame, reference: Reference) -> pl.DataFrame:
    """The distinct portfolios in order, numbered in `p`, with their accounts' and members' particulars."""
    accounts, members = reference.accounts, reference.members
    portfolios = named(in_order(numbers_of(keys)))
    account = taken(only(accounts, "member", "type", "segregated"), rows_of(portfolios["account"], accounts["account"]))
    member = rows_of(account["member"], members["member"])
    portfolios = kept(frame(portfolios, account, taken(only(members, "family", "capital"), member)), member != ABSENT)
    return frame(column_of(np.arange(portfolios.height, dtype=np.uint32), "p"), portfolios)
