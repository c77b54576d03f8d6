"""Short positions that are failing to deliver."""

import numpy as np
import polars as pl

from charges.engine.cents import sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Sheet, Term, Working
from charges.engine.inputs import PORTFOLIO
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.add_ons import Fails


def compute(sheet: Sheet) -> Figures:
    holdings = sheet.holdings
    failing = sheet.inputs.positions.filter((pl.col("fail_days") > 0) & (pl.col("quantity") < 0))
    short = (holdings.quantity < 0) & holdings.of_security(pl.col("security").is_in(failing["security"].implode()))
    net = holdings.names(short).with_columns(net=-holdings.quantity[short], net_value=-holdings.value[short])
    # Long rows net against the newest fails first: what is charged never exceeds the net short.
    reached = pl.col("failing").cum_sum().over("p", "security")
    charged = pl.min_horizontal(reached, "net") - pl.min_horizontal(reached - pl.col("failing"), "net")
    rows = (
        failing.join(sheet.portfolios.select("p", *PORTFOLIO), on=PORTFOLIO)
        .group_by("p", "security", "fail_days")
        .agg(failing=-pl.col("quantity").sum())
        .with_columns(pl.col("p").cast(pl.Int64))
        .join(net, on=["p", "security"])
        .sort("p", "security", "fail_days", descending=[False, False, True])
        .select("p", "security", "fail_days", value=charged / pl.col("net") * pl.col("net_value"))
    )
    tiers = sorted(sheet.parameters[Fails].tiers, key=lambda tier: tier.from_days)
    tier = np.searchsorted([tier.from_days for tier in tiers], rows["fail_days"].to_numpy(), side="right")
    rate = np.array([0.0, *(tier.rate for tier in tiers)])[tier]
    charge = rows["value"].to_numpy() * rate
    amount = to_cents(sum_by(rows["p"].to_numpy(), charge, holdings.count))
    return Figures({"fails": amount}, tables={"failing_positions": rows.with_columns(rate=rate, charge=charge)})


_POSITIONS = (
    Term("security", "Security", Unit.TEXT),
    Term("fail_days", "Failing for", Unit.DAYS),
    Term("value", "Short value"),
    Term("rate", "Rate", Unit.FRACTION, confidential=True),
    Term("charge", "Charge"),
)

CHARGE = Charge(
    (NSCC,),
    compute,
    (
        Component(
            "fails",
            "Fails charge",
            "Σ short value × the rate for its age",
            workings=(Working("failing_positions", "Failing positions", _POSITIONS),),
            schedules=("fails",),
            in_total=True,
        ),
    ),
)
