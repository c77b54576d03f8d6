"""Prices after a move of the curve, of all shares, or of single securities."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from charges.engine.arrays import known
from charges.engine.cents import Floats
from charges.engine.inputs import UNIT_TYPES
from charges.engine.var.bonds import TENORS, maturity_and_tenor, reprice
from margin_admin.errors import Fault, refuse_if

_WORTHLESS = 1e-6  # of its price, since a run needs one above 0


@dataclass(frozen=True)
class Shock:
    parallel_bps: float = 0
    tenor_bps: Mapping[str, float] = field(default_factory=dict)  # linear between these, and flat beyond
    shares_percent: float = 0
    own_percent: Mapping[str, float] = field(default_factory=dict)  # by security. It wins over the others

    def __bool__(self) -> bool:
        return any(vars(self).values())


def shocked(prices: pl.DataFrame, securities: pl.DataFrame, day: dt.date, shock: Shock) -> pl.DataFrame:
    """The prices after that shock. Refuses a bond that has no price at its new yield."""
    rows = prices.select("security", "price").join(securities, on="security", how="left", maintain_order="left")
    price = pl.col("price")
    own = _percent_of("security", shock)
    of_a_share = pl.when(pl.col("maps_to").fill_null("") != "").then(
        pl.col("leverage") * _percent_of("maps_to", shock).fill_null(shock.shares_percent)
    )
    moved = (
        pl.when(own.is_not_null())
        .then(price * (1 + own / 100))
        .when(pl.col("type").is_in(UNIT_TYPES))
        .then(price * (1 + of_a_share.otherwise(shock.shares_percent) / 100))
        .otherwise(pl.Series(_on_the_curve(rows, day, shock)))
    )
    found = rows.select("security", price=pl.max_horizontal(moved, price * _WORTHLESS), is_lost=moved.is_nan())
    refuse_if(Fault(f"Security {name} cannot be priced at that yield.") for name in found.filter("is_lost")["security"])
    return prices.with_columns(found["price"])


def _percent_of(column: str, shock: Shock) -> pl.Expr:
    if not shock.own_percent:
        return pl.lit(None, pl.Float64)
    return pl.col(column).replace_strict(dict(shock.own_percent), default=None, return_dtype=pl.Float64)


def _on_the_curve(rows: pl.DataFrame, day: dt.date, shock: Shock) -> Floats:
    """Prices after the curve's shift: by duration where a security has one, and otherwise repriced in full."""
    price = rows["price"].to_numpy()
    by_duration = known(rows["duration"])
    maturity, years = maturity_and_tenor(rows, day)
    bps = np.full(rows.height, float(shock.parallel_bps))
    if named := [tenor for tenor in TENORS if tenor in shock.tenor_bps]:
        bps += np.interp(years, [TENORS[tenor] for tenor in named], [shock.tenor_bps[tenor] for tenor in named])
    rise = bps / 1e4
    found = np.where(by_duration, price * (1 - years * rise), price)
    coupon = rows["coupon"].to_numpy()
    live = ~by_duration & (years > 0) & (rise != 0) & ~np.isnan(coupon)
    found[live] = reprice(price[live], coupon[live], maturity[live], day, rise[live])
    return found
