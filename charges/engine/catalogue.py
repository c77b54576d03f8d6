"""The one list of charges, in the order in which they are computed."""

import datetime as dt
from collections.abc import Collection, Iterable
from itertools import chain

from charges.engine.addons import (
    activity_limit,
    entered,
    excess_capital_premium,
    fails,
    family_issued,
    gap_risk,
    holiday,
    mark_to_market,
    mla,
    repo,
    repo_collateral,
    volatility_event,
    waived,
)
from charges.engine.charge import Charge, Component
from charges.engine.history import backtesting, coverage, differential
from charges.engine.inputs import CHECK, CYCLE
from charges.engine.intraday import mtm, supplemental
from charges.engine.var import equity, fixed_income, higher_of, stress_buffer, total
from margin_admin.editions import FIRST_EDITION
from margin_admin.errors import listed
from parameters.schedules.files import edition_values
from parameters.schedules.timeline import InForce

# These components are charged from the beginning of time. Any other charge must have a switch, or be an erratum's.
_EDITION_2026 = {
    *("simulated_var", "filtered_var", "spread_risk", "parametric_var", "bid_ask", "var_floor", "market_var"),
    *("repo_interest_volatility", "higher_of", "gap_risk", "var_charge", "haircut", "mla", "backtesting", "holiday"),
    *("volatility_event", "excess_capital_premium", "portfolio_differential", "margin_differential", "coverage"),
    *("mark_to_market", "fails", "family_issued", "special", "blackout_period"),
    *("mtm_exposure", "intraday_mtm", "intraday_supplemental"),
}
TOTAL_FLOOR = "total_floor"  # what keeps a total from going below 0, so that the charges still add up to it
_MEASURES = {"mtm_exposure"}  # tested against a threshold, and no part of any sum
_CHARGES = {
    CYCLE: (
        fixed_income.CHARGE,
        equity.CHARGE,
        repo.CHARGE,
        higher_of.CHARGE,
        gap_risk.CHARGE,
        *total.CHARGES,
        *stress_buffer.CHARGES,
        activity_limit.CHARGE,
        mla.CHARGE,
        repo_collateral.CHARGE,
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
        waived.CHARGE,
    ),
    CHECK: (mtm.CHARGE, supplemental.CHARGE),
}


def charges_of(division: str, kind: str) -> list[Charge]:
    """The division's charges for that kind of run, in order, whether or not they are switched on."""
    return [charge for charge in _CHARGES[kind] if division in charge.divisions]


def components_of(
    division: str, kind: str, parameters: InForce | None = None, among: Collection[str] | None = None
) -> dict[str, Component]:
    """The division's components by name. With `parameters`, only those of charges that are switched on.

    `among` names those that a stored run has, so that its total's formula has none that was added since.
    """
    charges = [charge for charge in charges_of(division, kind) if not parameters or charge.is_on(parameters)]
    found = {each.name: each for charge in charges for each in charge.components}
    if among is not None:
        found = {name: each for name, each in found.items() if name in among}
    if kind == CYCLE:
        parts = " + ".join(f"{{{each.name}}}" for each in found.values() if each.in_total)
        floor = f"max(0, −({parts}))"
        found[TOTAL_FLOOR] = Component(TOTAL_FLOOR, LABELS[TOTAL_FLOOR], floor, feeds=(), in_total=True)
        found["total"] = Component("total", "Total", f"max(0, {parts})", feeds=())
    return found


def refuse_what_an_upgrade_would_start(charges: Iterable[Charge]) -> None:
    """Raise TypeError if a charge added since edition 2026 is switched on in that edition's values."""
    for charge in charges:
        added = sorted({each.name for each in charge.components} - _EDITION_2026)
        if not added or charge.erratum:
            continue
        for division in charge.divisions:
            if charge.is_on(edition_values(FIRST_EDITION).on(division, dt.date.max)):
                raise TypeError(
                    f"{listed(added)} would start in every store with no approval or notice. "
                    f"Give the charge a `switch`, whose method at {division} is 'none' in opening.toml."
                )


ALL_CHARGES = list(chain(*_CHARGES.values()))
_COMPONENTS = [each for charge in ALL_CHARGES for each in charge.components]
LABELS = {each.name: each.label for each in _COMPONENTS} | {TOTAL_FLOOR: "Floor at zero", "total": "Total"}
IN_TOTAL = list(dict.fromkeys(each.name for charge in _CHARGES[CYCLE] for each in charge.components if each.in_total))
IN_TOTAL.append(TOTAL_FLOOR)
INTRADAY = [each.name for charge in _CHARGES[CHECK] for each in charge.components if each.in_total]
RELIEF_TABLES = [f"relief_{component}" for component in INTRADAY]  # what is left of each one's relief


def _role_of(component: str) -> str:
    if component == "total":
        return "total"
    if component in IN_TOTAL or component in INTRADAY:
        return "charge"
    return "measure" if component in _MEASURES else "part"


# A portfolio's charges in a cycle add up to its total. A part goes into a charge.
ROLES = {component: _role_of(component) for component in LABELS}
