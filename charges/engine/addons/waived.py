"""The share of a cycle's charges that approved waivers take off. The charges themselves stay in full."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from charges.engine.arrays import frame, is_among
from charges.engine.cents import Cents, Indexes, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.inputs import PORTFOLIO, Outcome, no_portfolios
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.rules.declarations import WAIVABLE, Waiver
from parameters.schedules.timeline import InForce, Version

WAIVED = "waived"
_TABLE = "waivers"


@dataclass(frozen=True)
class _Applied:
    """One waiver, and what it takes off each portfolio in which it holds."""

    version: Version
    waiver: Waiver
    p: Indexes
    amounts: Cents  # not negative


def _apply(parameters: InForce, accounts: pl.Series, amounts_of: Callable[[str], Cents]) -> list[_Applied]:
    """The waivers in turn. Of one component's, the largest share holds; of equal shares, the one that began first."""
    declared = [(each, each.values) for each in parameters.versions if isinstance(each.values, Waiver)]
    is_free = {waiver.component: np.ones(len(accounts), dtype=bool) for _, waiver in declared}
    found = []
    for version, waiver in sorted(declared, key=lambda pair: -pair[1].share):
        holds = is_free[waiver.component]
        if waiver.accounts:
            holds = holds & is_among(accounts, list(waiver.accounts))
        p = np.flatnonzero(holds)
        is_free[waiver.component][p] = False
        found.append(_Applied(version, waiver, p, to_cents(waiver.share * amounts_of(waiver.component)[p] / 100)))
    return found


def _applied(sheet: Sheet) -> list[_Applied]:
    return _apply(sheet.parameters, sheet.portfolios["account"], lambda component: sheet[component])


def _added_up(applied: list[_Applied], count: int) -> Cents:
    amounts = np.zeros(count, dtype=np.int64)
    for each in applied:
        amounts[each.p] += each.amounts
    return amounts


def after_waivers(sheet: Sheet, component: str) -> Cents:
    """What each portfolio really pays of a component."""
    if WAIVED not in sheet.amounts:
        return sheet[component]
    own = [each for each in sheet.once(_applied) if each.waiver.component == component]
    return sheet[component] - _added_up(own, sheet.holdings.count)


def waived_under(parameters: InForce, charges: pl.DataFrame) -> Cents:
    """What `waived` would be in a cycle's `charges` table, under the waivers among these parameters."""

    def amounts_of(component: str) -> Cents:
        if component not in charges.columns:  # the run is older than the charge
            return np.zeros(charges.height, dtype=np.int64)
        return charges[component].to_numpy()

    return -_added_up(_apply(parameters, charges["account"], amounts_of), charges.height)


def _rows(sheet: Sheet, applied: _Applied) -> pl.DataFrame:
    waiver = applied.waiver
    rows = frame(p=applied.p, in_full=sheet[waiver.component][applied.p] / 100, part=-applied.amounts / 100)
    return rows.with_columns(
        component=pl.lit(waiver.component),
        waived_charge=pl.lit(WAIVABLE[waiver.component].label),
        waived_share=pl.lit(waiver.share, pl.Float64),
        waived_from=pl.lit(applied.version.effective, pl.Date),
        waived_until=pl.lit(waiver.until),
        version=pl.lit(applied.version.id, pl.Int64),
    )


def compute(sheet: Sheet) -> Figures:
    """Minus each waiver's share of its component, each rounded to the cent."""
    applied = sheet.once(_applied)
    rows = pl.concat([_rows(sheet, each) for each in applied]).sort("p", "component")
    return Figures({WAIVED: -_added_up(applied, sheet.holdings.count)}, tables={_TABLE: rows})


def waivers_that_hold(outcome: Outcome, own: pl.Expr) -> pl.DataFrame | None:
    """The rows of the working for the portfolios that `own` picks, or None if no waiver holds in them."""
    if _TABLE not in outcome.tables:
        return None
    rows = outcome.tables[_TABLE].filter(own)
    return rows if rows.height else None


def waived_in(outcome: Outcome) -> pl.DataFrame:
    """What a run waived, in positive cents: a row for each portfolio and component, with the waiver's `version`."""
    if _TABLE not in outcome.tables:
        return no_portfolios(component=pl.String, version=pl.Int64, amount=pl.Int64)
    rows = outcome.tables[_TABLE].filter(pl.col("part") != 0)
    return rows.select(*PORTFOLIO, "component", "version", amount=pl.Series(to_cents(-rows["part"].to_numpy())))


_COLUMNS = (
    Term("waived_charge", "Charge", Unit.TEXT),
    Term("waived_from", "Due from", Unit.TEXT),
    Term("waived_until", "Due until", Unit.TEXT),
    Term("in_full", "In full"),
    Term("waived_share", "Share waived", Unit.FRACTION),
    Term("part", "Waived"),
)
CHARGE = Charge(
    DIVISIONS,
    compute,
    (
        Component(
            WAIVED,
            "Waived",
            "minus the waived share of each charge, rounded to the cent",
            "A waiver holds in the requirements that are due on its dates. Of two waivers of one charge, the larger "
            "share holds. The charge itself is still shown in full.",
            (Working(_TABLE, "The waivers that hold", _COLUMNS),),
            schedules=(Waiver.key,),
            feeds=(),
            in_total=True,
            house=False,
        ),
    ),
    declaration=Waiver,
    reads=Reads.FIGURES,
)
