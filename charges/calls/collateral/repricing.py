"""Which accounts' collateral a change to the book would value differently, with no new balance."""

import datetime as dt
from collections.abc import Sequence

import polars as pl

from charges.feeds.book import ALWAYS, Book
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from charges.runs.models import latest_cycles


def balances_moved(parts: Sequence[Part], book: Book, every_security: bool = False) -> pl.DataFrame:
    """The `as_of` and `account` of these parts' balances, and of collateral that they reprice at the last cycles."""
    moved = [part.load()[["as_of", "account"]] for part in parts if FEEDS[part.feed].pays_calls]
    prices = [part for part in parts if part.feed == "prices"]
    may_reprice = (prices or every_security) and book.has("collateral")
    cycles = latest_cycles() if may_reprice else []
    for cycle in cycles:
        by_then = [part for part in prices if part.first <= cycle.as_of]
        if not by_then and not every_security:
            continue
        held = book.latest("collateral", ALWAYS, book.accounts(cycle.division))
        if not every_security:
            repriced = book.latest("prices", cycle.as_of, held["security"].unique(), by_then)
            held = held.join(repriced, on="security", how="semi")
        moved.append(held.select("account", as_of=dt.datetime.combine(cycle.date, dt.time.min)).unique())
    return pl.concat([pl.DataFrame(schema={"as_of": pl.Datetime("us"), "account": pl.String}), *moved], how="diagonal")
