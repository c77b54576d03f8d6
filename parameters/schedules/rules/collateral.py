"""What members may deposit, what it counts for, and how much of a deposit must be cash or Treasuries."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import model_validator

from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.base import About, Schedule, Values

KINDS = {
    "treasury": "Treasury",
    "treasury_zero": "Treasury, zero coupon",
    "tips": "TIPS",
    "agency": "Agency",
    "agency_zero": "Agency, zero coupon",
    "mortgage": "Mortgage pool",
}
BAND_STARTS = (0, 1, 2, 5, 10, 15)  # years left


def _share(label: str, help: str = "") -> About:
    return About(label, Unit.FRACTION, help, published=True, at_most=1)


class Haircuts(Values):
    kind: Annotated[
        Literal["treasury", "treasury_zero", "tips", "agency", "agency_zero", "mortgage"], About("Kind", published=True)
    ]
    under_1: Annotated[float, _share("Under 1 year")]
    from_1: Annotated[float, _share("1 to 2 years")]
    from_2: Annotated[float, _share("2 to 5 years")]
    from_5: Annotated[float, _share("5 to 10 years")]
    from_10: Annotated[float, _share("10 to 15 years")]
    from_15: Annotated[float, _share("15 years and over")]

    @property
    def row_name(self) -> str:
        return KINDS[self.kind]

    @property
    def by_band(self) -> tuple[float, ...]:
        return self.under_1, self.from_1, self.from_2, self.from_5, self.from_10, self.from_15

    @model_validator(mode="after")
    def _rise_with_maturity(self) -> Self:
        if any(longer < shorter for shorter, longer in pairwise(self.by_band)):
            raise ValueError("A haircut may not be lower than the one for a shorter maturity.")
        return self


class Collateral(Schedule):
    key = "collateral"
    title = "Collateral haircuts and limits"
    divisions = DIVISIONS
    notice_days = 1
    reviewed_yearly = True

    haircuts: Annotated[
        tuple[Haircuts, ...],
        About("Haircuts", help="By years left. A kind with no row is not accepted.", published=True),
    ]
    own_pool: Annotated[float, _share("Haircut on a member's own pool", "One that it or its family issued.")]
    concentration_limit: Annotated[
        float,
        _share(
            "Agencies' or pools' share of the requirement, at most",
            "The concentration limit, by market value, for each of the two.",
        ),
    ]
    concentration_multiple: Annotated[
        float,
        About("Haircut multiple above that limit", Unit.NUMBER, published=True, at_least=1, at_most=100),
    ]
    own_pool_concentrated: Annotated[float, _share("Haircut on an own pool above that limit")]
    agency_limit: Annotated[float, _share("One agency's share of the requirement, at most", "After haircuts.")]
    cash_share: Annotated[float, _share("Cash minimum, as a share of the requirement")]
    cash_cap: Annotated[
        float | None, About("Cash minimum, at most", Unit.DOLLARS, "Blank for no cap.", published=True)
    ] = None
    treasury_share: Annotated[
        float, _share("Minimum in cash and Treasuries, as a share of the requirement", "After haircuts. TIPS count.")
    ]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        kinds = [row.kind for row in self.haircuts]
        if len(set(kinds)) < len(kinds):
            raise ValueError("Two rows of haircuts are of the same kind.")
        if self.own_pool_concentrated < self.own_pool:
            raise ValueError("own_pool_concentrated must be at least own_pool.")
        if self.cash_share > self.treasury_share:
            raise ValueError("cash_share must be at most treasury_share, which includes cash.")
        return self
