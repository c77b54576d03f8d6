"""How much a bond loses for a rise in yield, and at which tenors of the curve."""

import datetime as dt
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from charges.engine.arrays import equal, filled, kept, known
from charges.engine.cents import Flags, Floats
from margin_admin.errors import Fault, refuse_if

TENORS = {
    **{f"{months} Mo": months / 12 for months in (1, 3, 6)},
    **{f"{years} Yr": float(years) for years in (1, 2, 3, 5, 7, 10, 20, 30)},
}
TENOR_YEARS = np.array(list(TENORS.values()))
Dates = NDArray[np.datetime64]


def exposure_by_tenor(securities: pl.DataFrame, needed: np.ndarray, day: dt.date) -> Floats:
    """securities × tenors: dollars lost, for each unit of quantity, by a rise of 1 in that tenor's yield."""
    refuse_without_terms(securities, needed)
    by_duration = known(securities["duration"])
    price = securities["price"].to_numpy()
    maturity, tenor = maturity_and_tenor(securities, day)
    slope = np.where(by_duration, price * tenor, 0.0)
    live = needed & ~by_duration & (tenor > 0)
    slope[live] = _price_slope(price[live], securities["coupon"].to_numpy()[live], maturity[live], day)
    refuse_without_a_yield(securities["security"], slope)
    split = np.column_stack([np.interp(tenor, TENOR_YEARS, unit) for unit in np.eye(len(TENORS))])
    return np.asarray(split * (slope * securities["scale"].to_numpy())[:, None])


def has_terms(securities: pl.DataFrame) -> Flags:
    """Whether each security has what moving it on the curve needs: a duration or, but for a pool, its cash flows."""
    has_flows = known(securities["maturity"]) & known(securities["coupon"]) & ~equal(securities["type"], "mortgage")
    return known(securities["duration"]) | has_flows


def refuse_without_terms(securities: pl.DataFrame, needed: Flags) -> None:
    """Refuse each needed security that cannot be moved on the curve."""
    refuse_if(
        Fault(
            f"Security {name} needs a duration or, unless it is a mortgage pool, a coupon and a maturity.", value=name
        )
        for name in kept(securities["security"], needed & ~has_terms(securities)).to_list()
    )


def refuse_without_a_yield(names: pl.Series, from_its_yield: Floats) -> None:
    """Refuse each security whose figure is not finite, since no yield follows from its price."""
    refuse_if(
        Fault(f"Security {name} has a price from which no yield follows.", value=name)
        for name in kept(names, ~np.isfinite(from_its_yield)).to_list()
    )


def maturity_and_tenor(securities: pl.DataFrame, day: dt.date) -> tuple[Dates, Floats]:
    """Each security's maturity, and its tenor on the curve: its duration, or else its years left."""
    maturity = filled(securities["maturity"], day)
    years_left = (maturity - np.datetime64(day)).astype(int) / 365.25
    return maturity, np.where(known(securities["duration"]), securities["duration"].to_numpy(), years_left)


def _price_slope(price: Floats, coupon: Floats, maturity: Dates, day: dt.date) -> Floats:
    """The fall in dirty price for a rise of 1 in yield, for each 100 of par."""
    bonds = Bonds(price, coupon, maturity, day)
    with np.errstate(all="ignore"):
        x, weighted = bonds.solved()
        return bonds.in_given_order(weighted * np.exp(-x) / 2)


def reprice(price: Floats, coupon: Floats, maturity: Dates, day: dt.date, rise: Floats) -> Floats:
    """Each bond's price, worked in full at its own yield plus `rise`."""
    return price + Bonds(price, coupon, maturity, day).gain(rise)


class Bonds:
    """Coupon bonds priced from their yields. Longest first, so that those with a kth flow are a leading slice."""

    def __init__(self, price: Floats, coupon: Floats, maturity: Dates, day: dt.date) -> None:
        w, later = _coupon_position(maturity, np.datetime64(day))
        self.order = np.argsort(-later, kind="stable")
        self.w = w[self.order]
        self.later = later[self.order]
        self.half = coupon[self.order] / 2
        self.dirty = (price + (1 - w) * coupon / 2)[self.order]

    def discounted(self, x: Floats) -> tuple[Floats, Floats]:
        """Σ flow × v^t and Σ t × flow × v^t, for t = w, w + 1 … in half-years, and v = exp(−x)."""
        coupons, timed = _annuities(np.exp(-x), self.later)
        principal = 100 * np.exp(-x * self.later)
        first = np.exp(-x * self.w)
        value = (self.half * coupons + principal) * first
        return value, self.w * value + (self.half * timed + self.later * principal) * first

    def solved(self) -> tuple[Floats, Floats]:
        """x = ln(1 + y/2), and Σ t × flow × v^t there. ln(value) is convex in x, so Newton's method converges."""
        x = np.zeros(len(self.order))
        for _ in range(100):
            value, weighted = self.discounted(x)
            step = np.log(value / self.dirty) * value / weighted
            if not np.any(np.abs(step) > 1e-13):
                break
            x += step
        return x, weighted

    def gain(self, rise: Floats) -> Floats:
        """The gain for each 100 of par when each bond's yield rises by so much."""
        with np.errstate(all="ignore"):
            dirty, _ = self.discounted(np.log(self._growth + rise[self.order] / 2))
        return self.in_given_order(dirty - self.dirty)

    @cached_property
    def _growth(self) -> Floats:
        """1 + y/2."""
        return np.exp(self.solved()[0])

    def in_given_order(self, figures: Floats) -> Floats:
        found = np.empty(len(figures))
        found[self.order] = figures
        return found


def _annuities(v: Floats, later: np.ndarray) -> tuple[Floats, Floats]:
    """Σ v^k and Σ k × v^k, for k from 0 to `later`, which falls."""
    terms = np.arange(later.max(initial=0) + 1)
    powers = np.zeros((len(terms), len(v) + 1))  # with a spare column, NumPy adds the rows in order even for one bond
    powers[0] = 1
    powers[1:, :-1] = (v * (terms[1:, None] <= later)).cumprod(axis=0)
    coupons = powers.sum(axis=0)
    powers *= terms[:, None]
    return coupons[:-1], powers.sum(axis=0)[:-1]


def _coupon_position(maturity: Dates, today: np.datetime64) -> tuple[Floats, np.ndarray]:
    """The part of this coupon period that is left, and the number of coupons after the next."""
    month = maturity.astype("datetime64[M]")
    day_of_month = (maturity - month).astype(int)
    month_end = (maturity + 1).astype("datetime64[M]") != month

    def coupon_date(steps_back: np.ndarray) -> Dates:
        its_month = month - 6 * steps_back
        last = (its_month + 1).astype("datetime64[D]") - 1
        return np.where(month_end, last, np.minimum(its_month.astype("datetime64[D]") + day_of_month, last))

    later = (month - today.astype("datetime64[M]")).astype(int) // 6
    later -= coupon_date(later) <= today
    following, previous = coupon_date(later), coupon_date(later + 1)
    return (following - today) / (following - previous), later
