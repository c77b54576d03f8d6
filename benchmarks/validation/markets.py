"""Real curves and closes as books. Each day's positions are made when the engine asks for them."""

import datetime as dt
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.validation import portfolios
from charges.engine.dates import add_years
from charges.engine.var.bonds import TENOR_YEARS, TENORS
from charges.engine.var.curve_history import filled_curves
from charges.feeds.book import Book
from charges.feeds.checking import check
from charges.feeds.parts import Part, parts_of
from charges.feeds.sources import Hints, Source, source_at
from charges.feeds.store.originals import source_of_frame
from charges.runs.replay import PUBLISHED_CALENDARS
from margin_admin.clock import CLOSE, AsOf

Curves = dict[dt.date, np.ndarray]
Days = Callable[[dt.date], pl.DataFrame]  # a day's instrument, security, price, and dollars per unit of quantity
_YEARS, _TIPS_YEARS = (2, 3, 5, 7, 10, 20, 30), (5, 10, 20, 30)
_PAR_YIELDS, _REAL_YIELDS = "treasury-par-yields-1990-2026.csv", "real-yields-2003-2026.csv"
_MAPPED = {
    "TQQQ": ("QQQ", 3),
    "SQQQ": ("QQQ", -3),
    "UPRO": ("SPY", 3),
    "SPXU": ("SPY", -3),
    "SSO": ("SPY", 2),
    "TMF": ("TLT", 3),
}
_BOND_FUNDS, _BROAD_FUNDS = ("TLT", "IEF", "SHY", "TIP", "LQD", "HYG"), ("SPY", "IVV", "QQQ", "IWM", "DIA", "VTI")


def _book(division: str, held: pl.DataFrame, sources: list[Source], days: list[dt.date], on: Days) -> Book:
    accounts = (
        held.select("account", member="account")
        .unique()
        .with_columns(division=pl.lit(division), type=pl.lit("cns" if division == "NSCC" else "dealer"))
    )
    members = accounts.select("member", name="member", kind=pl.lit("direct"), capital=1e13)
    checked = check([*sources, source_of_frame("members", members), source_of_frame("accounts", accounts)])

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


def treasuries(data: Path, first: dt.date, last: dt.date, random: np.random.Generator) -> Book:
    published = source_at(data / _PAR_YIELDS, Hints("yields"))
    curves = _curves(published)
    days = _bond_days(curves, first, last)
    issues = _issues("treasury", "", _YEARS, curves, days)
    held = portfolios.treasuries({f"{years}Y": (1 - 1.03**-years) / 0.03 for years in _YEARS}, random)
    return _bond_book(held, [published], issues.with_columns(unit=1.0), days)


def tips(data: Path, first: dt.date, last: dt.date, random: np.random.Generator, has_real_yields: bool = True) -> Book:
    """Prices follow the real curve, whether or not the engine is given it."""
    published = [source_at(data / _PAR_YIELDS, Hints("yields")), source_at(data / _REAL_YIELDS, Hints("real_yields"))]
    nominal, real = map(_curves, published)
    days = [day for day in _bond_days(nominal, first, last) if day in real]
    notes, linked = (
        _issues("treasury", "", _TIPS_YEARS, nominal, days),
        _issues("tips", "TIPS-", _TIPS_YEARS, real, days),
    )
    issues = pl.concat([notes, linked]).with_columns(unit="dollar_duration")
    return _bond_book(
        portfolios.tips(_TIPS_YEARS, random), published if has_real_yields else published[:1], issues, days
    )


def _curves(published: Source) -> Curves:
    (rows,) = check([published]).dated.values()
    blanks = [pl.lit(None, pl.Float64).alias(tenor) for tenor in TENORS if tenor not in rows.columns]
    dates, filled = filled_curves(rows.with_columns(blanks).sort("date"))
    return dict(zip(dates.tolist(), filled, strict=True))


def _bond_days(curves: Curves, first: dt.date, last: dt.date) -> list[dt.date]:
    return [day for day in curves if first <= day <= last and PUBLISHED_CALENDARS["GSD"].is_business_day(day)]


def _issues(kind: str, prefix: str, tenors: tuple[int, ...], curves: Curves, days: list[dt.date]) -> pl.DataFrame:
    """Each close issues a new bond at par for each tenor. Three Business Days on, it is repriced in full."""
    rows = []
    for day in days:
        later = PUBLISHED_CALENDARS["GSD"].shift(day, 3)
        age = (later - day).days / 365.25
        for years in tenors:
            coupon = max(curves[day][list(TENORS).index(f"{years} Yr")] * 100, 0.125)
            price = clean_price(coupon / 100, years, 0, curves[day])
            fall = price - clean_price(coupon / 100, years, 0, curves[day] + 1e-4)
            rows.append(
                {
                    "day": day,
                    "instrument": f"{prefix}{years}Y",
                    "security": f"{prefix}{years}Y-{day}",
                    "type": kind,
                    "coupon": coupon,
                    "maturity": add_years(day, years),
                    "price": price,
                    "dollar_duration": fall * 100,
                    "later": later,
                    "later_price": clean_price(coupon / 100, years, age, curves[later]) if later in curves else None,
                }
            )
    return pl.DataFrame(rows)


def _bond_book(held: pl.DataFrame, published: list[Source], issues: pl.DataFrame, days: list[dt.date]) -> Book:
    repriced = issues.select("security", as_of="later", price="later_price").drop_nulls()
    prices = pl.concat([issues.select("security", as_of="day", price="price"), repriced])
    prices = prices.with_columns(pl.col("as_of").dt.combine(CLOSE), factor=1.0)
    described = issues.select("security", "type", "coupon", "maturity")
    by_day = issues.select("day", "instrument", "security", "price", "unit").partition_by("day", as_dict=True)
    sources = [*published, source_of_frame("securities", described), source_of_frame("prices", prices)]
    return _book("GSD", held, sources, days, lambda day: by_day[day,])


def clean_price(coupon: float, years: int, age: float, curve: np.ndarray) -> float:
    """Every flow discounted on a zero curve bootstrapped from the par curve. It shares no step with the engine."""
    times, discounts = np.arange(1, 2 * years + 1) / 2, [1.0]
    for par in np.interp(times, TENOR_YEARS, curve):
        discounts.append((1 - par / 2 * sum(discounts[1:])) / (1 + par / 2))
    factors = np.exp(np.interp(times - age, np.r_[0, times], np.log(discounts)))
    return float(100 * (coupon / 2 * factors.sum() + factors[-1] - coupon * age))


def shares(data: Path, first: dt.date, last: dt.date, random: np.random.Generator) -> Book:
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
    held = portfolios.shares(securities["security"].to_list(), random)
    days = sorted(day for day in by_day if first <= day <= last)
    sources = [*files, source_of_frame("securities", securities)]
    return _book(
        "NSCC",
        held,
        sources,
        days,
        lambda day: by_day[day].select("security", "price", instrument="security", unit="price"),
    )
