"""The asset groups and the Margin Liquidity Adjustment that is charged on them."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, StringConstraints, model_validator

from margin_admin.tables.formats.text import word
from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS, GSD, MBSD, NSCC
from parameters.schedules.base import MLA_FILING, About, Schedule, Values

SecurityType = Literal[
    "treasury", "tips", "agency", "mortgage", "equity", "etf", "etn", "corporate", "municipal", "uit"
]
Code = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, min_length=1, max_length=64)]
Category = Annotated[str, StringConstraints(min_length=1, max_length=64), AfterValidator(word)]


class AssetGroup(Values):
    code: Annotated[Code, About("Code", published=True)]
    type: Annotated[SecurityType, About("Type", published=True)]
    category: Annotated[Category | None, About("Category", published=True)] = None
    from_years: Annotated[int, About("From", Unit.YEARS, published=True, at_most=200)] = 0
    to_years: Annotated[int | None, About("Up to", Unit.YEARS, published=True, at_most=200)] = None
    basis: Annotated[bool, About("Basis cost", published=True)]
    volatility: Annotated[float, About("Daily volatility", Unit.FRACTION, at_most=1)]
    threshold: Annotated[float, About("Threshold", Unit.NUMBER)]
    volume: Annotated[float, About("Daily volume", Unit.DOLLARS, above=0, at_most=1e18)]

    @property
    def row_name(self) -> str:
        return self.code

    @property
    def span(self) -> tuple[float, float]:
        return self.from_years, math.inf if self.to_years is None else self.to_years


class FixedIncomeAssetGroup(AssetGroup):
    code: Annotated[Code, About("Code", filing=MLA_FILING, published=True)]
    type: Annotated[SecurityType, About("Type", filing=MLA_FILING, published=True)]
    category: Annotated[Category | None, About("Category", filing=MLA_FILING, published=True)] = None
    from_years: Annotated[int, About("From", Unit.YEARS, filing=MLA_FILING, published=True, at_most=200)] = 0
    to_years: Annotated[int | None, About("Up to", Unit.YEARS, filing=MLA_FILING, published=True, at_most=200)] = None
    basis: Annotated[bool, About("Basis cost", filing=MLA_FILING, published=True)]
    floor_rate: Annotated[float, About("Floor rate", Unit.FRACTION, at_most=1)]
    spread_rate: Annotated[float, About("Spread rate", Unit.FRACTION, at_most=1)]


_GROUPS = About("Groups", help="A security belongs to the first group that fits it.", published=True)


class AssetGroups(Schedule):
    key = "asset_groups"
    title = "Asset groups"
    notice_days = 5

    volume_days: Annotated[int, About("Volume average over", Unit.DAYS, at_least=1)]
    groups: tuple[AssetGroup, ...]

    @model_validator(mode="after")
    def _every_maturity_has_one_first_group(self) -> Self:
        codes = [group.code for group in self.groups]
        problems = [f"The code {code} is used twice." for code in sorted(set(codes)) if codes.count(code) > 1]
        for place, group in enumerate(self.groups):
            if _first_gap(_open_to(group, self.groups[:place]), *group.span) is None:
                problems.append(f"Group {group.code} is unreachable: no security can fall in it.")
            if (gap := _first_gap(_open_to(group, self.groups), 0, math.inf)) is not None:
                kind = f"{group.type} {group.category or ''}".strip()
                problems.append(f"A {kind} maturity of {gap:g} years is left uncovered by the groups.")
        if problems or not codes:
            raise ValueError(" ".join(dict.fromkeys(problems)) or "There must be at least one group.")
        return self


def _open_to(group: AssetGroup, others: Sequence[AssetGroup]) -> list[tuple[float, float]]:
    """The spans of maturity of those of `others` that would take a security of this group's type and category."""
    return sorted(
        other.span for other in others if other.type == group.type and other.category in (None, group.category)
    )


def _first_gap(spans: list[tuple[float, float]], start: float, end: float) -> float | None:
    """The first maturity from `start` to `end` that none of the sorted spans covers, if there is one."""
    for low, high in spans:
        if low <= start:
            start = max(start, high)
    return start if start < end else None


class FixedIncomeAssetGroups(AssetGroups):
    divisions = FIXED_INCOME_DIVISIONS

    groups: Annotated[tuple[FixedIncomeAssetGroup, ...], _GROUPS]


class EquityAssetGroups(AssetGroups):
    divisions = (NSCC,)

    groups: Annotated[tuple[AssetGroup, ...], _GROUPS]


class ScalingStep(Values):
    above_ratio: Annotated[float, About("Cost over share above", Unit.NUMBER)]
    factor: Annotated[float, About("Factor", Unit.NUMBER, above=0, at_most=1, bound_filing=MLA_FILING)]


class Mla(Schedule):
    key = "mla"
    title = "MLA Charge"
    divisions: ClassVar[tuple[str, ...]] = (MBSD, NSCC)

    directional_coefficient: Annotated[float, About("Directional coefficient", Unit.NUMBER, "On the net value.")]
    basis_coefficient: Annotated[float, About("Basis coefficient", Unit.NUMBER, "On the gross value.")]
    proportion: Annotated[float, About("Proportion", Unit.NUMBER, "Of the cost above the threshold.")]
    scaling: Annotated[
        tuple[ScalingStep, ...], About("Scaling steps", help="The highest step that the cost passes scales the charge.")
    ]


class SponsoredMla(Mla):
    divisions = (GSD,)

    method: Annotated[
        Literal["consolidated", "excess_amount"],
        About("Method", help="For a Sponsored Member at several sponsors.", filing=MLA_FILING, published=True),
    ]
