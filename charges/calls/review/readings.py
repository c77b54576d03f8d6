"""One security's price and positions in a book, at any time, in the shares of one day."""

import datetime as dt
from dataclasses import dataclass
from heapq import merge

import polars as pl

from charges.engine.inputs import PORTFOLIO
from charges.engine.portfolio.grouping import by_portfolio
from charges.engine.portfolio.holdings import PER_UNIT
from charges.feeds.book import Book
from margin_admin.clock import AsOf

Holder = tuple[str, str]  # an account and a participant, who is blank for the whole account


@dataclass(frozen=True)
class Position:
    quantity: float = 0
    cost: float = 0  # quantity times contract price

    def mark(self, price: float, scale: float) -> float:
        """Its gain in dollars at this price."""
        return (self.quantity * price - self.cost) * scale


class Readings:
    """Reads each time once, however many portfolios ask. A split is undone, or it would pass for a reversal."""

    def __init__(self, book: Book, security: str, division: str, day: dt.date) -> None:
        self.book = book
        self.security = security
        self.division = division
        self.day = day
        self._prices: dict[AsOf, tuple[float | None, AsOf | None]] = {}
        self._positions: dict[AsOf, dict[Holder, Position]] = {}

    def price(self, as_of: AsOf) -> tuple[float | None, AsOf | None]:
        """The latest price by that time, and its own time."""
        if as_of not in self._prices:
            self._prices[as_of] = None, None
            rows = self._latest_price(as_of)
            if rows.height:
                restated, since = self._restated(rows, as_of)
                self._prices[as_of] = restated["price"][0] * since, AsOf.of(rows["as_of"][0])
        return self._prices[as_of]

    def scale(self, as_of: AsOf) -> float:
        """Dollars for one unit and one point of price, or 0 if it has no price."""
        rows = self.book.with_factors(self._latest_price(as_of), as_of)
        rows = rows.join(self.book.reference.securities.select("security", "type"), on="security")
        return float(rows.select(PER_UNIT.sum()).item())

    def positions(self, as_of: AsOf) -> dict[Holder, Position]:
        """Each portfolio's and each whole account's position in the latest snapshot."""
        if as_of not in self._positions:
            part = self.book.snapshot_part("positions", self.division, as_of)
            self._positions[as_of] = self._by_holder(part.load(), as_of) if part else {}
        return self._positions[as_of]

    def position(self, holder: Holder, as_of: AsOf | None) -> Position:
        """One holder's position by that time. With no time, it has none."""
        return self.positions(as_of).get(holder, Position()) if as_of else Position()

    def last_reported(self, account: str, as_of: AsOf) -> AsOf | None:
        """The last time, up to that one, at which the account had a row of positions or repos, if only of 0."""
        feeds = [self.book.newest_first(feed, as_of, self.division) for feed in ("positions", "repos")]
        parts = merge(*feeds, key=lambda part: part.first, reverse=True)
        return next((part.first for part in parts if account in part.accounts), None)

    def _by_holder(self, snapshot: pl.DataFrame, as_of: AsOf) -> dict[Holder, Position]:
        rows = snapshot.filter(pl.col("security") == self.security, pl.col("quantity") != 0)
        rows, since = self._restated(by_portfolio(rows, self.book.reference.accounts), as_of)
        whole_accounts = rows.with_columns(participant=pl.lit(""))
        rows = pl.concat([whole_accounts, rows.filter(pl.col("participant") != "")])
        cost = pl.col("quantity") * pl.col("contract_price")
        sums = rows.group_by(PORTFOLIO).agg(pl.col("quantity").sum() / since, cost=cost.sum())
        return {(account, participant): Position(*figures) for account, participant, *figures in sums.iter_rows()}

    def _latest_price(self, as_of: AsOf) -> pl.DataFrame:
        return self.book.latest("prices", as_of, pl.Series([self.security]))

    def _restated(self, rows: pl.DataFrame, as_of: AsOf) -> tuple[pl.DataFrame, float]:
        """The rows in the shares of the later of the two days, and the ratio of any splits since our own day."""
        last = max(self.day, as_of.day)
        splits = self.book.between("splits", AsOf(self.day, dt.time.min), AsOf(last))
        splits = splits.filter(pl.col("security") == self.security, pl.col("date") > self.day)
        return self.book.restated(rows, last), float(splits["ratio"].product())
