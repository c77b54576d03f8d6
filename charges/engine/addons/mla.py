"""The Margin Liquidity Adjustment Charge (SR-FICC-2023-012)."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
import polars as pl

from charges.engine.arrays import ABSENT, distinct, equal, filled, frame, kept, only, rows_of, texts
from charges.engine.cents import Floats, Indexes, cents_by, ratio, share_out, to_cents
from charges.engine.charge import Charge, Component, Figures, Reads, Sheet, Term, Working
from charges.engine.inputs import PORTFOLIO, Inputs, Outcome, State, no_portfolios
from charges.engine.portfolio.asset_groups import Grouped, by_asset_group
from charges.engine.portfolio.holdings import net_positions
from margin_admin.errors import Fault, refuse_if
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.rules.liquidity import AssetGroups, Mla, SponsoredMla
from parameters.schedules.rules.var import Var


@dataclass(frozen=True)
class _Impact:
    """The market-impact model, on arrays of portfolios × asset groups."""

    schedule: Mla
    groups: Grouped
    volume: Floats

    def cost(self, net: Floats, gross: Floats) -> Floats:
        """The market impact of selling each group: directional on its net value, and basis on its gross."""
        directional = self.schedule.directional_coefficient * net * np.sqrt(ratio(net, self.volume))
        basis = self.schedule.basis_coefficient * gross * np.sqrt(ratio(gross, self.volume))
        return self.groups.column("volatility") * (directional + basis * self.groups.column("basis"))

    def scale(self, cost: Floats, share: Floats) -> Floats:
        """The factor of the highest scaling step that cost over share of VaR has passed, or 1."""
        scale = np.ones_like(cost)
        for step in sorted(self.schedule.scaling, key=lambda step: step.above_ratio):
            scale[to_cents(cost) > to_cents(step.above_ratio * share)] = step.factor
        return scale

    def charge(self, cost: Floats, share: Floats) -> Floats:
        excess = np.maximum(cost - self.groups.column("threshold") * share, 0)
        return np.asarray(self.scale(cost, share) * self.schedule.proportion * excess)


def compute(sheet: Sheet) -> Figures:
    """The market-impact cost of each asset group beyond its share of VaR, consolidated across sponsors."""
    schedule = sheet.parameters[Mla]
    groups = sheet.once(by_asset_group)
    impact = _Impact(schedule, groups, _volumes(sheet, groups))
    var = sheet["var_charge"] - sheet["higher_of"] + sheet["haircut"]
    one_day_var = var / 100 / np.sqrt(sheet.parameters[Var].horizon_days)
    risk = groups.gross * groups.column("volatility")
    share = one_day_var[:, None] * ratio(risk, risk.sum(axis=1, keepdims=True))
    cost = impact.cost(groups.net, groups.gross)
    standalone = impact.charge(cost, share)

    charge, added = standalone, np.zeros(len(var), dtype=np.int64)
    allocated, on_allocated, whole_cost = (np.full(cost.shape, np.nan) for _ in range(3))
    rows, member = _at_several_sponsors(sheet)
    if (fixed := sheet.inputs.mla_from_other_sponsors) is not None:
        added = filled(sheet.aligned(fixed)["amount"], 0)
    elif isinstance(schedule, SponsoredMla) and len(rows):
        together = impact.cost(*_consolidated(sheet, groups, rows, member))
        whole_cost[rows] = together[member]
        if schedule.method == "consolidated":
            allocated[rows] = together[member] * ratio(cost[rows], _by_member(cost[rows], member)[member])
            on_allocated[rows] = impact.charge(allocated[rows], share[rows])
            charge = np.fmax(standalone, on_allocated)
        else:
            whole = to_cents(impact.charge(together, _by_member(share[rows], member)).sum(axis=1))
            apart = cents_by(member, to_cents(standalone[rows].sum(axis=1)), len(whole))
            added[rows] = share_out(np.maximum(whole - apart, 0), member, var[rows])

    amounts = {"mla": to_cents(charge.sum(axis=1)) + added}
    if not sheet.explains:
        return Figures(amounts)
    decided_by = np.where(charge > standalone, allocated, cost)
    table = groups.table(
        volume=impact.volume,
        volatility=groups.column("volatility"),
        threshold=groups.column("threshold"),
        cost=cost,
        share=share,
        scale=impact.scale(decided_by, share),
        standalone=standalone,
        whole_cost=whole_cost,
        allocated=allocated,
        on_allocated=on_allocated,
        charge=charge,
    )
    terms = {
        "mla_groups_sum": charge.sum(axis=1),
        "mla_excess": added / 100,
        "one_day_var": one_day_var,
        "directional_coefficient": schedule.directional_coefficient,
        "basis_coefficient": schedule.basis_coefficient,
        "proportion": schedule.proportion,
    }
    return Figures(amounts, terms, {"mla_groups": table})


def from_other_sponsors(cycle: Outcome, within: pl.Expr) -> pl.DataFrame:
    """What consolidation added to each of these portfolios' standalone charge, in cents, where it added any."""
    if "mla_groups" not in cycle.tables:
        return no_portfolios(amount=pl.Int64)
    groups = cycle.tables["mla_groups"].filter(within, pl.col("whole_cost").is_not_null())
    charges = groups.group_by(PORTFOLIO).agg(pl.col("standalone").sum()).join(cycle.tables["charges"], on=PORTFOLIO)
    added = charges["mla"].to_numpy() - to_cents(charges["standalone"].to_numpy())
    return kept(frame(only(charges, *PORTFOLIO), amount=added), added > 0)


def reaches(inputs: Inputs, state: State) -> pl.DataFrame:
    """The portfolios with a fixed amount from other sponsors, which stays even if a what-if empties them."""
    fixed = inputs.mla_from_other_sponsors
    return no_portfolios() if fixed is None else fixed


def _consolidated(sheet: Sheet, groups: Grouped, rows: Indexes, member: Indexes) -> tuple[Floats, Floats]:
    """Sponsored Members × groups: net and gross, once each security has been netted across its sponsors."""
    holdings, count = sheet.holdings, int(member.max()) + 1
    member_of = np.full(holdings.count, ABSENT)
    member_of[rows] = member
    holder = member_of[holdings.p]
    own = holder != ABSENT
    netted = net_positions(holder[own], holdings.s[own], holdings.value[own], holdings.securities.height)
    return groups.totals(*netted, count)


def _by_member(figures: Floats, member: Indexes) -> Floats:
    sums = np.zeros((member.max() + 1, figures.shape[1]))
    np.add.at(sums, member, figures)
    return sums


def _at_several_sponsors(sheet: Sheet) -> tuple[Indexes, Indexes]:
    """The portfolios that are consolidated, and a number for each one's Sponsored Member."""
    is_sponsored = sheet.holdings.has_positions & equal(sheet.portfolios["type"], "sponsored_omnibus")
    rows = np.flatnonzero(is_sponsored)
    if len(rows) < 2:
        return rows[:0], rows[:0]
    participants, participant = distinct(kept(sheet.portfolios["participant"], is_sponsored))
    sponsors, sponsor = distinct(kept(sheet.portfolios["member"], is_sponsored))
    member = sheet.holdings.copy_number[rows] * len(participants) + participant
    sponsor_counts = np.bincount(np.unique(member * len(sponsors) + sponsor) // len(sponsors))
    has_several = sponsor_counts[member] > 1
    return rows[has_several], np.unique(member[has_several], return_inverse=True)[1]


def _volumes(sheet: Sheet, groups: Grouped) -> Floats:
    days = sheet.parameters[AssetGroups].volume_days
    sent = sheet.inputs.volumes
    in_order = np.argsort(sent["date"].to_numpy(), kind="stable")
    of_group = rows_of(sent["asset_group"], texts([group.code for group in groups.groups]))[in_order]
    volumes = sent["volume"].to_numpy()[in_order]
    volume = groups.column("volume")
    for g in set(of_group.tolist()) - {ABSENT}:
        volume[g] = fmean(volumes[of_group == g][-days:])
    refuse_if(
        Fault(f"Asset group {groups.groups[g].code} has an average daily volume of 0.", remedy="Correct the volumes.")
        for g in np.flatnonzero((volume == 0) & groups.gross.any(axis=0))
    )
    return volume


def _formula(values: Mapping[str, Any]) -> str:
    return "{mla_groups_sum} + {mla_excess}" if values["mla_excess"] else "{mla_groups_sum}"


def _confidential(name: str, label: str, unit: Unit = Unit.DOLLARS) -> Term:
    return Term(name, label, unit, confidential=True)


_GROUP = Term("group", "Asset group", Unit.TEXT)
_COSTS = (
    _GROUP,
    Term("net", "Net"),
    Term("gross", "Gross"),
    _confidential("volume", "Daily volume"),
    _confidential("volatility", "Volatility", Unit.FRACTION),
    _confidential("cost", "Cost"),
    _confidential("share", "Share of VaR"),
    _confidential("threshold", "Threshold", Unit.NUMBER),
)
_CHARGES = (
    _GROUP,
    Term("standalone", "Standalone charge"),
    _confidential("whole_cost", "Consolidated cost"),
    _confidential("allocated", "This portfolio's part"),
    _confidential("on_allocated", "Charge on that part"),
    _confidential("scale", "Scale", Unit.NUMBER),
    Term("charge", "Charge"),
)

CHARGE = Charge(
    DIVISIONS,
    compute,
    (
        Component(
            "mla",
            "MLA Charge",
            _formula,
            "A group's cost is volatility × ({directional_coefficient} × net × √(net/volume) + {basis_coefficient} × "
            "gross × √(gross/volume)), without the second term where the group has no basis cost. Its share is the "
            "one-day VaR of {one_day_var}, shared among the groups in proportion to volatility × gross. Its charge is "
            "scale × {proportion} × max(0, cost − threshold × share). Where the portfolio is consolidated, the same "
            "is worked on its part of the consolidated cost.",
            (
                Working("mla_groups", "Cost by asset group", _COSTS),
                Working("mla_groups", "Standalone and consolidated", _CHARGES),
            ),
            ("mla", "asset_groups", "var"),
            ("positions", "prices", "volumes"),
            in_total=True,
        ),
    ),
    (
        Term("mla_groups_sum", "Sum of the groups' charges"),
        Term("mla_excess", "Part of the consolidated excess"),
        Term("one_day_var", "One-day VaR", confidential=True),
        _confidential("directional_coefficient", "Directional coefficient", Unit.NUMBER),
        _confidential("basis_coefficient", "Basis coefficient", Unit.NUMBER),
        _confidential("proportion", "Proportion", Unit.NUMBER),
    ),
    reaches=reaches,
    reads=Reads.THE_BOOK,
)
