"""The next market move: prices of this moment, and a check of each division."""

import datetime as dt

import polars as pl

from charges.demo.book import as_source
from charges.desk.deliveries import deliver
from charges.engine.inputs import CHECK, SHARE_TYPES
from charges.feeds.stored import current_book
from charges.runs.models import Run
from charges.runs.requests import queue_run
from margin_admin.clock import NOON, AsOf, now, today
from margin_admin.governance.audit import locked
from margin_admin.governance.roles import System
from members.terms import DIVISIONS, GSD
from parameters.versions import timeline

MARKET = System("demo market")
_MOVES = (7, 6, -16, 11, -9, 14, -13)  # basis points


@locked()
def play(
    at: AsOf | None = None, move: int | None = None, trading: tuple[str, str] | None = None, shares: float = 0
) -> int:
    """Gives the move in yields. The portfolio that is `trading` grows fourfold. Shares move further by `shares`."""
    versions = timeline()
    divisions = [division for division in DIVISIONS if versions.has_checks(division, today())]
    last = Run.objects.filter(division__in=divisions).values_list("as_of", flat=True)[0]
    after_last = AsOf.of((last.stamp + dt.timedelta(seconds=2)).replace(microsecond=0))
    as_of = max(at or AsOf.of(now().replace(microsecond=0)), after_last)
    as_of = AsOf(as_of.day, as_of.time.replace(second=1)) if as_of.time in (NOON, dt.time.min) else as_of
    move = move or _MOVES[Run.objects.filter(requested_by=str(MARKET)).count() // len(divisions) % len(_MOVES)]
    book = current_book()
    securities = book.reference.securities
    years = (pl.col("maturity") - as_of.day).dt.total_days() / 365.25
    duration = pl.coalesce("duration", (1 - 1.04**-years) / 0.04)
    of_shares = pl.col("leverage") * (shares - move * 5 / 1e4)
    change = pl.when(pl.col("type").is_in(SHARE_TYPES)).then(of_shares).otherwise(-duration * move / 1e4)
    prices = book.latest("prices", as_of, securities["security"]).join(securities, on="security")
    price = (pl.col("price") * (1 + change)).round(6)
    moved = prices.select("security", "factor", as_of=pl.lit(as_of.stamp), price=price)
    sources = [as_source("prices", moved)]
    if trading:
        grown = pl.when(account=trading[0], participant=trading[1]).then(4).otherwise(1) * pl.col("quantity")
        positions = book.snapshot("positions", GSD, as_of).with_columns(as_of=as_of.stamp, quantity=grown)
        sources.append(as_source("positions", positions))
    deliver(MARKET, sources)
    for division in divisions:
        queue_run(MARKET, division, as_of, CHECK)
    return move
