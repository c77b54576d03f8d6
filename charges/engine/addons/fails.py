"""Short positions that are failing to deliver."""

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, distinct, frame, kept, only, picked, rows_of, taken
from charges.engine.cents import Floats, Indexes, sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.inputs import no_rows
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.rules.add_ons import Fails


def compute(sheet: Sheet) -> Figures:
    """The value of each failing short position, times the rate for its age."""
    holdings = sheet.holdings
    rows = _failing_value(sheet)
    tiers = sorted(sheet.parameters[Fails].tiers, key=lambda tier: tier.from_days)
    tier = np.searchsorted([tier.from_days for tier in tiers], rows["fail_days"].to_numpy(), side="right")
    rate = np.array([0.0, *(tier.rate for tier in tiers)])[tier]
    charge = rows["value"].to_numpy() * rate
    amount = to_cents(sum_by(rows["p"].to_numpy(), charge, holdings.count))
    tables = {"failing_positions": frame(rows, rate=rate, charge=charge)} if sheet.explains else {}
    return Figures({"fails": amount}, tables=tables)


def _failing_value(sheet: Sheet) -> pl.DataFrame:
    """A row for each age of each net short position that is failing, oldest first."""
    holdings, rows = sheet.holdings, sheet.inputs.positions
    is_failing = (rows["fail_days"].to_numpy() > 0) & (rows["quantity"].to_numpy() < 0)
    if not is_failing.any():
        return no_rows(("p", pl.Int64), ("security", pl.String), ("fail_days", pl.Int64), ("value", pl.Float64))
    rows = kept(only(rows, "security", "quantity", "fail_days"), is_failing)
    names, name = distinct(rows["security"])
    aged = np.column_stack([holdings.portfolio_of_row[is_failing] * len(names) + name, -rows["fail_days"].to_numpy()])
    aged, age_of_row = np.unique(aged, axis=0, return_inverse=True)
    position, days = aged[:, 0], -aged[:, 1]
    failing = sum_by(age_of_row, -rows["quantity"].to_numpy(), len(aged))

    short = _net_short(sheet, names, position)
    net = -picked(holdings.quantity, short, -1.0)
    # Long rows net against the newest fails first: what is charged never exceeds the net short.
    reached = _running_total(failing, position)
    charged = np.minimum(reached, net) - np.minimum(reached - failing, net)
    value = charged / net * -picked(holdings.value, short, 0.0)
    table = frame(p=position // len(names), security=taken(names, position % len(names)), fail_days=days, value=value)
    return kept(table, short != ABSENT)


def _net_short(sheet: Sheet, names: pl.Series, positions: Indexes) -> Indexes:
    """The short holding of each position, which is numbered by portfolio and name; or ABSENT."""
    holdings = sheet.holdings
    name = rows_of(holdings.securities["security"], names)[holdings.s]
    shorts = np.flatnonzero((name != ABSENT) & (holdings.quantity < 0))
    numbered = holdings.p[shorts] * len(names) + name[shorts]
    holding = dict(zip(numbered.tolist(), shorts.tolist(), strict=True))
    return np.array([holding.get(position, ABSENT) for position in positions.tolist()], dtype=np.intp)


def _running_total(amounts: Floats, groups: Indexes) -> Floats:
    """The running total within each group. The groups must be in order."""
    totals = amounts.copy()
    nth = np.arange(len(groups)) - np.searchsorted(groups, groups)
    for place in range(1, nth.max() + 1):
        rows = np.flatnonzero(nth == place)
        totals[rows] += totals[rows - 1]
    return totals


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
    reads=Reads.THE_BOOK,
)
