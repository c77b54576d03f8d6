"""Real curves and closes as books. Each day's positions are made when the engine asks for them."""

import datetime as dt
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.validation import portfolios
from charges.demo.book import as_source
from charges.engine.bonds import TENOR_YEARS, TENORS
from charges.engine.scenarios import filled_curves
from charges.feeds.book import Book
from charges.feeds.checking import check
from charges.feeds.parts import Part, parts_of
from charges.feeds.sources import Hints, Source, source_at
from charges.runs.replay import PUBLISHED_CALENDARS
from margin_admin.clock import AsOf

FIRST = dt.date(2007, 1, 8)  # a year before the first day that counts, so that the Backtesting Charge has its history
_YEARS = (2, 3, 5, 7, 10, 20, 30)
_MAPPED = {
    "TQQQ": ("QQQ", 3),
    "SQQQ": ("QQQ", -3),
    "UPRO": ("SPY", 3),
    "SPXU": ("SPY", -3),
    "SSO": ("SPY", 2),
    "TMF": ("TLT", 3),
}
_BOND_FUNDS, _BROAD_FUNDS = ("TLT", "IEF", "SHY", "TIP", "LQD", "HYG"), ("SPY", "IVV", "QQQ", "IWM", "DIA", "VTI")


def _book(
    division: str, held: pl.DataFrame, sources: list[Source], days: list[dt.date], on: Callable[[dt.date], pl.DataFrame]
) -> Book:
    """`on` gives a day's instrument, security, price and dollars per unit of quantity."""
    accounts = (
        held.select("account", member="account")
        .unique()
        .with_columns(division=pl.lit(division), type=pl.lit("cns" if division == "NSCC" else "dealer"))
    )
    members = accounts.select("member", name="member", kind=pl.lit("direct"), capital=1e13)
    checked = check([*sources, as_source("members", members), as_source("accounts", accounts)])

    @lru_cache(maxsize=8)
    def positions(day: dt.date) -> pl.DataFrame:
        rows = held.join(on(day), on="instrument", maintain_order="left")
        return rows.select(
            pl.lit(AsOf(day).stamp).alias("as_of"),
            "account",
            pl.lit("").alias("participant"),
            "security",
            quantity=pl.col("dollars") / pl.col("unit"),
            contract_price="price",
            fail_days=pl.lit(None, pl.Int64),
        )

    snapshots = [Part("positions", division, AsOf(day), AsOf(day), 0, "", partial(positions, day)) for day in days]
    return Book(checked.reference, parts_of(checked.dated, checked.reference.accounts) + snapshots)


def treasuries(data: Path) -> Book:
    """Each close issues a new bond at par for each tenor. Three Business Days on, it is repriced in full."""
    published, calendar = (
        source_at(data / "treasury-par-yields-1990-2026.csv", Hints("yields")),
        PUBLISHED_CALENDARS["GSD"],
    )
    dates, filled = filled_curves(check([published]).dated["yields"].sort("date"))
    curves = dict(zip(dates.tolist(), filled, strict=True))
    days = [day for day in curves if day >= FIRST and calendar.is_business_day(day)]
    securities, prices = [], []
    for day in days:
        later = calendar.shift(day, 3)
        for years in _YEARS:
            name, coupon = f"{years}Y-{day}", curves[day][list(TENORS).index(f"{years} Yr")]
            securities.append(
                (name, "treasury", max(coupon * 100, 0.125), pl.Series([day]).dt.offset_by(f"{years}y")[0])
            )
            for when in (day, later)[: 1 + (later in curves)]:
                price = clean_price(securities[-1][2] / 100, years, (when - day).days / 365.25, curves[when])
                prices.append((AsOf(when).stamp, name, price))
    priced = pl.DataFrame(prices, ["as_of", "security", "price"], orient="row")
    issued = {(stamp.date(), name): price for stamp, name, price in prices}

    def on(day: dt.date) -> pl.DataFrame:
        rows = [(f"{years}Y", f"{years}Y-{day}", issued[day, f"{years}Y-{day}"], 1.0) for years in _YEARS]
        return pl.DataFrame(rows, ["instrument", "security", "price", "unit"], orient="row")

    held = portfolios.treasuries(
        {f"{years}Y": (1 - 1.03**-years) / 0.03 for years in _YEARS}, np.random.default_rng(2008)
    )
    described = pl.DataFrame(securities, ["security", "type", "coupon", "maturity"], orient="row")
    return _book("GSD", held, [published, as_source("securities", described), as_source("prices", priced)], days, on)


def clean_price(coupon: float, years: int, age: float, curve: np.ndarray) -> float:
    """Every flow discounted on a zero curve bootstrapped from the par curve. It shares no step with the engine."""
    times, discounts = np.arange(1, 2 * years + 1) / 2, [1.0]
    for par in np.interp(times, TENOR_YEARS, curve):
        discounts.append((1 - par / 2 * sum(discounts[1:])) / (1 + par / 2))
    factors = np.exp(np.interp(times - age, np.r_[0, times], np.log(discounts)))
    return float(100 * (coupon / 2 * factors.sum() + factors[-1] - coupon * age))


def shares(data: Path) -> Book:
    """No baskets are known for past years, so a broad fund counts as diversified and any other as a single name."""
    files = [source_at(data / f"{kind}-closes-2006-2026.csv", Hints("prices")) for kind in ("stock", "etf")]
    stocks, funds = (check([file]).dated["prices"] for file in files)
    rows = [(name, "equity", "large_cap", False, None, None) for name in stocks["security"].unique().sort()]
    for name in funds["security"].unique().sort():
        category = "etp_fixed_income" if name in _BOND_FUNDS else "etp_large_mid"
        rows.append((name, "etf", category, name in _BOND_FUNDS + _BROAD_FUNDS, *_MAPPED.get(name, (None, None))))
    securities = pl.DataFrame(
        rows,
        ["security", "type", "category", "diversified", "maps_to", "leverage"],
        orient="row",
        infer_schema_length=None,
    )
    by_day = {
        stamp.date(): rows for (stamp,), rows in pl.concat([stocks, funds]).partition_by("as_of", as_dict=True).items()
    }
    held = portfolios.shares(securities["security"].to_list(), np.random.default_rng(2008))
    days = sorted(day for day in by_day if day >= FIRST)
    sources = [*files, as_source("securities", securities)]
    return _book(
        "NSCC",
        held,
        sources,
        days,
        lambda day: by_day[day].select("security", "price", instrument="security", unit="price"),
    )
