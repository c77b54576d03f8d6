"""Each account's cash at a close, as its balances report it. Bonds are not at the bank, and are left out."""

import datetime as dt
from collections.abc import Iterable
from decimal import Decimal
from functools import cache

import polars as pl

from charges.engine.deposits.collateral import CASH
from charges.feeds.book import Book
from charges.runs.queueing import cycle_due
from margin_admin.clock import AsOf
from margin_admin.units import cents, dollars
from parameters.calendars.closures import calendars
from parameters.schedules.rules.calls import Calls
from parameters.versions import timeline

_FEEDS = ("deposits", "collateral")  # the second wins a tie


def cash_at_the_end_of(book: Book, day: dt.date) -> dict[str, Decimal]:
    """The cash of every account that has had a balance by the end of that day."""
    accounts = book.reference.accounts["account"]
    last_days = set[dt.date]()
    for feed in _FEEDS:
        last_days.update(book.latest(feed, AsOf(day), accounts)["as_of"].dt.date())
    # An evening's balance comes after the close's, so each account's last day is needed whole.
    return _latest(book, [row for each in sorted(last_days) for row in _balances(book, each, each)])


def cash_reported(book: Book, first_day: dt.date, closed_at: dt.datetime) -> dict[str, Decimal]:
    """The cash, at a statement's close, of each account with a balance since `first_day`.

    A balance of that day's close goes with the statement, whatever hour the bank closed it at.
    """
    close = AsOf(AsOf.of(closed_at).day)
    balances = _balances(book, first_day, close.day)
    by_then = [each for each in balances if each[0].instant <= closed_at]
    return _latest(book, by_then) | _latest(book, [each for each in balances if each[0] == close])


def _balances(book: Book, first_day: dt.date, last_day: dt.date) -> list[tuple[AsOf, str, float]]:
    first, last = AsOf(first_day, dt.time.min), AsOf(last_day)
    deposits = book.between("deposits", first, last).select("as_of", "account", "amount")
    in_cash = pl.col("quantity").filter(pl.col("security") == CASH).sum()
    collateral = book.between("collateral", first, last).group_by("as_of", "account").agg(in_cash)
    return [(AsOf.of(stamp), account, cash) for stamp, account, cash in [*deposits.rows(), *collateral.rows()]]


def _latest(book: Book, balances: Iterable[tuple[AsOf, str, float]]) -> dict[str, Decimal]:
    divisions = dict(book.reference.accounts.select("account", "division").rows())
    rules = timeline(schedule=Calls.key)
    calendar_of = calendars()

    @cache  # every account asks about the same few closes
    def struck_at(as_of: AsOf, division: str) -> dt.datetime:
        return cycle_due(as_of, rules.on(division, as_of.day)[Calls], calendar_of[division])

    in_order = sorted(balances, key=lambda each: struck_at(each[0], divisions[each[1]]))
    return {account: dollars(cents(cash)) for _, account, cash in in_order}
