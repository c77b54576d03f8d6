"""Balances and prices as the book has them, and the times at which balances are struck."""

import datetime as dt
from collections.abc import Callable, Collection
from functools import cache

import polars as pl

from charges.calls.collateral.timeline import ReportedBalance
from charges.calls.doubts.findings import Doubts
from charges.engine.arrays import texts
from charges.engine.deposits.collateral import CASH, Market, quantities_by_account
from charges.feeds.book import ALWAYS, Book
from charges.feeds.definitions import PRICES
from charges.feeds.feed import EVER
from charges.runs.queueing import cycle_due
from margin_admin.clock import AsOf, today
from parameters.calendars.closures import calendars
from parameters.schedules.rules.calls import Calls
from parameters.schedules.rules.collateral import Collateral
from parameters.schedules.timeline import Timeline
from parameters.versions import timeline

Dated = tuple[AsOf, ReportedBalance]
StruckAt = Callable[[AsOf], dt.datetime]
_DAY = dt.timedelta(days=1)


def striking_times(division: str) -> StruckAt:
    """Gives the instant from which a balance counts. A close's is struck when that close is due."""
    calendar = calendars()[division]
    rules = timeline(division=division, schedule=Calls.key)

    @cache  # every account's balances and payments ask about the same few closes
    def struck_at(as_of: AsOf) -> dt.datetime:
        return cycle_due(as_of, rules.on(division, as_of.day)[Calls], calendar)

    return struck_at


class Closes:
    """When one division's closes are due, which is when their balances are struck."""

    def __init__(self, division: str) -> None:
        self.calendar = calendars()[division]
        self.instant = striking_times(division)
        self._shift = cache(self.calendar.shift)

    def before(self, moment: dt.datetime) -> dt.datetime:
        """The time of the last close before this moment."""
        day = AsOf.of(moment).day
        if self.calendar.is_business_day(day) and self.instant(AsOf(day)) < moment:
            return self.instant(AsOf(day))
        return self.instant(AsOf(self._shift(day, -1)))

    def at_or_after(self, moment: dt.datetime) -> dt.datetime:
        day = AsOf.of(moment).day
        if self.calendar.is_business_day(day) and self.instant(AsOf(day)) >= moment:
            return self.instant(AsOf(day))
        return self.of_the_next_day(moment)

    def of_the_next_day(self, moment: dt.datetime) -> dt.datetime:
        return self.instant(AsOf(self._shift(AsOf.of(moment).day, 1)))


def schedules_at(division: str) -> Timeline:
    """Every version of a division's collateral schedule."""
    return timeline(division=division, schedule=Collateral.key)


def market_at(
    book: Book,
    division: str,
    cycle: AsOf | None,
    securities: Collection[str],
    schedules: Timeline,
    doubts: Doubts | None = None,
) -> Market:
    """The prices and haircuts that value these securities at a cycle. Before the first cycle, nothing has a price."""
    names = texts(sorted(set(securities) - {CASH}))
    day = cycle.day if cycle else today()
    prices = book.latest("prices", cycle, names) if cycle else PRICES.empty
    schedule = schedules.on(division, day)[Collateral]
    quotes = (doubts or Doubts()).sound_prices(book.with_factors(prices, cycle or AsOf(day)))
    return Market(day, schedule, book.reference, quotes, names)


def load_balances(
    book: Book, accounts: list[str], first_day: dt.date | None, struck_at: StruckAt
) -> dict[str, list[Dated]]:
    """Each account's balances in the order struck. Collateral takes the place of a deposit of the same moment."""
    found: dict[str, dict[dt.datetime, list[Dated]]] = {account: {} for account in accounts}
    for stamp, account, amount in _feed_rows(book, "deposits", accounts, first_day).iter_rows():
        as_of = AsOf.of(stamp)
        deposit = ReportedBalance(struck_at(as_of), {CASH: amount}, f"The deposit of {as_of.label}")
        found[account].setdefault(deposit.at, []).append((as_of, deposit))
    for rows in _feed_rows(book, "collateral", accounts, first_day).partition_by("as_of"):
        as_of = AsOf.of(rows["as_of"][0])
        for account, quantities in quantities_by_account(rows).items():
            collateral = ReportedBalance(
                struck_at(as_of), quantities, f"The collateral of {as_of.label}", is_collateral=True
            )
            found[account][collateral.at] = [(as_of, collateral)]
    return {account: [pair for at in sorted(own) for pair in own[at]] for account, own in found.items()}


def _feed_rows(book: Book, feed: str, accounts: list[str], first_day: dt.date | None) -> pl.DataFrame:
    names = texts(accounts)
    recent = book.between(feed, AsOf(first_day, dt.time.min) if first_day else EVER, ALWAYS)
    if not book.has(feed):
        return recent
    frames = [recent.filter(pl.col("account").is_in(names.implode()))]
    if first_day:
        # An evening's balance comes after the close's, so each account's last day is needed whole.
        last_days = book.latest(feed, AsOf(first_day - _DAY), names).select("account", day=pl.col("as_of").dt.date())
        for (day,), own in last_days.group_by("day"):
            rows = book.between(feed, AsOf(day, dt.time.min), AsOf(day))
            frames.append(rows.filter(pl.col("account").is_in(own["account"].implode())))
    return pl.concat(frames).sort("as_of", maintain_order=True)
