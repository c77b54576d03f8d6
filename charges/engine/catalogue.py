"""The one list of charges, in the order in which they are computed."""

from charges.engine import (
    activity_limit,
    backtesting,
    coverage,
    differential,
    entered,
    equity_var,
    excess_capital_premium,
    fails,
    family_issued,
    fixed_income_var,
    gap_risk,
    higher_of,
    holiday,
    intraday_mtm,
    intraday_supplemental,
    mark_to_market,
    mla,
    repo,
    var_charge,
    volatility_event,
)
from charges.engine.charge import Charge, Component
from charges.engine.inputs import CHECK, CYCLE

_CHARGES = {
    CYCLE: (
        fixed_income_var.CHARGE,
        equity_var.CHARGE,
        repo.CHARGE,
        higher_of.CHARGE,
        gap_risk.CHARGE,
        *var_charge.CHARGES,
        activity_limit.CHARGE,
        mla.CHARGE,
        backtesting.CHARGE,
        holiday.CHARGE,
        volatility_event.CHARGE,
        excess_capital_premium.CHARGE,
        *differential.CHARGES,
        coverage.CHARGE,
        mark_to_market.CHARGE,
        fails.CHARGE,
        family_issued.CHARGE,
        *entered.CHARGES,
    ),
    CHECK: (intraday_mtm.CHARGE, intraday_supplemental.CHARGE),
}


def charges_of(division: str, kind: str) -> list[Charge]:
    return [charge for charge in _CHARGES[kind] if division in charge.divisions]


def components_of(division: str, kind: str) -> dict[str, Component]:
    found = {each.name: each for charge in charges_of(division, kind) for each in charge.components}
    if kind == CYCLE:
        parts = " + ".join(f"{{{each.name}}}" for each in found.values() if each.in_total)
        found["total"] = Component("total", "Total", f"max(0, {parts})", feeds=())
    return found


_COMPONENTS = [each for charges in _CHARGES.values() for charge in charges for each in charge.components]
LABELS = {each.name: each.label for each in _COMPONENTS} | {"total": "Total"}
IN_TOTAL = list(dict.fromkeys(each.name for charge in _CHARGES[CYCLE] for each in charge.components if each.in_total))
INTRADAY = [each.name for charge in _CHARGES[CHECK] for each in charge.components if each.in_total]
