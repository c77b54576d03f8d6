"""The Gap Risk Charge, with ETF look-through (SR-NSCC-2026-008)."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl

from charges.engine.arrays import ByContent, frame, kept, known, only, only_where, rows_of, stacked, taken
from charges.engine.cents import Floats, Indexes, sum_by, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.portfolio.look_through import Funds, funds
from charges.engine.var.share_history import liquidity
from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.rules.volatility import GapRisk

_BLOCK = 512  # portfolios looked through together, which bounds the memory


def compute(sheet: Sheet) -> Figures:
    """Haircuts on a portfolio's two largest single names, if together they pass the concentration threshold."""
    holdings, schedule, inputs = sheet.holdings, sheet.parameters[GapRisk], sheet.inputs
    liquid = sheet.once(liquidity).liquid
    if schedule.method == "look_through":
        # What is held but unknown has already refused the run; it is listed only so that the search for faults goes on.
        listed = inputs.reference.securities
        unknown = kept(only(holdings.securities, *listed.columns), ~known(holdings.securities["type"]))
        market = _funds(ByContent(stacked(listed, unknown)), ByContent(inputs.baskets))
    else:
        unmapped = only_where(np.zeros(holdings.securities.height, dtype=bool), holdings.securities["maps_to"])
        market = funds(frame(holdings.securities, maps_to=unmapped), inputs.baskets.clear())
    p, value = holdings.p[liquid], holdings.value[liquid]
    n = rows_of(holdings.securities["security"], market.names["security"])[holdings.s[liquid]]
    market.refuse_circles(np.bincount(n, minlength=market.names.height) > 0)
    names, values, base = two_largest(market, p, n, value, holdings.count)
    if schedule.method == "direct":
        base = sum_by(p, np.abs(value), holdings.count)

    first, second = np.abs(values)
    concentrated = to_cents(first + second) > to_cents(schedule.concentration_threshold * base)
    charge = (schedule.first_haircut * first + schedule.second_haircut * second) * concentrated
    amounts = {"gap_risk": to_cents(charge)}
    if not sheet.explains:
        return Figures(amounts)

    direct = np.array([sum_by(p, value * (n == name[p]), holdings.count) for name in names])
    place, row = np.nonzero(to_cents(values))
    table = frame(
        p=row,
        security=taken(market.names["security"], names[place, row]),
        direct=direct[place, row],
        through_funds=(values - direct)[place, row],
        value=values[place, row],
    )
    terms = {"gap_first": first, "gap_second": second, "gap_base": base, "concentrated": concentrated}
    rates = schedule.model_dump(include={"concentration_threshold", "first_haircut", "second_haircut"})
    return Figures(amounts, terms | rates, {"gap_names": table})


# Checks and what-ifs have the same funds until a basket comes. For 3,000 baskets this saves 0.1 s a run.
@lru_cache(maxsize=1)
def _funds(securities: ByContent[pl.DataFrame], baskets: ByContent[pl.DataFrame]) -> Funds:
    return funds(securities.rows, baskets.rows)


def two_largest(market: Funds, p: Indexes, n: Indexes, value: Floats, count: int) -> tuple[Indexes, Floats, Floats]:
    """After look-through: each portfolio's two largest single names, their values, and the gross of all such names."""
    names, values, gross = np.zeros((2, count), dtype=np.intp), np.zeros((2, count)), np.zeros(count)
    for start in range(0, count if len(p) else 0, _BLOCK):
        block = slice(start, min(start + _BLOCK, count))
        rows, columns = slice(*np.searchsorted(p, [block.start, block.stop])), np.arange(block.stop - start)
        held = np.zeros((market.names.height, len(columns)))
        held[n[rows], p[rows] - start] = value[rows]
        held = market.through(held)
        held[market.names["diversified"].to_numpy()] = 0
        sizes = np.abs(held.T, order="C")
        gross[block] = sizes.sum(axis=1)
        for place in range(2):
            largest = names[place, block] = sizes.argmax(axis=1)
            values[place, block] = held[largest, columns]
            sizes[columns, largest] = held[largest, columns] = 0
    return names, values, gross


def _formula(values: Mapping[str, Any]) -> str:
    if values["concentrated"]:
        return "{first_haircut} × {gap_first} + {second_haircut} × {gap_second}"
    return "nothing: {gap_first} + {gap_second} is no more than {concentration_threshold} × {gap_base}"


_NAMES = (
    Term("security", "Name", Unit.TEXT),
    Term("direct", "Held directly"),
    Term("through_funds", "Through funds"),
    Term("value", "Net value"),
)

CHARGE = Charge(
    (NSCC,),
    compute,
    (
        Component(
            "gap_risk",
            "Gap Risk Charge",
            _formula,
            "Charged when the two largest names that are not diversified are together more than "
            "{concentration_threshold} of the base of {gap_base}.",
            (Working("gap_names", "The two largest names", _NAMES),),
            ("gap_risk",),
            ("positions", "prices", "baskets"),
            house=False,
        ),
    ),
    (
        Term("gap_first", "Largest name"),
        Term("gap_second", "Second name"),
        Term("gap_base", "Base"),
        Term("concentration_threshold", "Threshold", Unit.FRACTION),
        Term("first_haircut", "First haircut", Unit.FRACTION),
        Term("second_haircut", "Second haircut", Unit.FRACTION),
    ),
    reads=Reads.THE_BOOK,
)
