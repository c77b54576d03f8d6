"""The parameters of VaR: the VaR Charge at GSD and MBSD, and the Volatility Charge at NSCC."""

import datetime as dt
from statistics import NormalDist
from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS, NSCC
from parameters.schedules.base import GAP_RISK_FILING, INTRADAY_FILING, About, Schedule, Values

FEWEST_MOVES = 250
UNKNOWN_INDEX_RATIO = 2.1
AT_CONTRACT_PRICE = "contract_price"
_UNPRICED = About(
    "A position with no price", help="It refuses the run; or is valued at its contract price, and is suspect."
)
_DECAY = "The weight of each day relative to the day after it."


class Var(Schedule):
    key = "var"

    confidence: float
    horizon_days: int
    lookback_days: int
    unpriced: str


class FixedIncomeVar(Var):
    title = "VaR Charge"
    divisions = FIXED_INCOME_DIVISIONS

    confidence: Annotated[float, About("Confidence", Unit.FRACTION, filing=INTRADAY_FILING, above=0, below=1)]
    horizon_days: Annotated[
        int, About("Liquidation period", Unit.BUSINESS_DAYS, filing=INTRADAY_FILING, at_least=1, at_most=60)
    ]
    lookback_days: Annotated[int, About("Look-back", Unit.DAYS, "The number of recent scenarios.", at_least=1)]
    decay: Annotated[float, About("Decay", Unit.NUMBER, _DECAY, above=0, at_most=1)]
    stress_start: Annotated[dt.date, About("Stress period from", help="Its scenarios are kept however old.")]
    stress_end: Annotated[dt.date, About("Stress period to")]
    unpriced: Annotated[Literal["refuse", "contract_price"], _UNPRICED] = "refuse"
    scaled_by: Annotated[
        Literal["volatility_after", "volatility_before"],
        About(
            "Volatility that filtered VaR scales each move by",
            help="The one after a move includes it, and so damps it.",
        ),
    ] = "volatility_after"
    tips_curve: Annotated[
        Literal["nominal", "real"], About("The curve that moves TIPS", help="The real one needs the real_yields feed.")
    ] = "nominal"
    unknown_index_ratio: Annotated[
        float,
        About(
            "Index ratio of a TIPS that has never had one",
            Unit.NUMBER,
            "Keep it above that of every TIPS outstanding.",
            at_least=1,
            at_most=10,
        ),
    ] = UNKNOWN_INDEX_RATIO

    @model_validator(mode="after")
    def _stress_period_runs_forward(self) -> Self:
        if self.stress_end < self.stress_start:
            raise ValueError("The stress period ends (stress_end) before it starts (stress_start).")
        return self


class FatTailTier(Values):
    from_positions: Annotated[int, About("From positions", Unit.NUMBER)]
    degrees_of_freedom: Annotated[
        float, About("Degrees of freedom", Unit.NUMBER, above=2, bound_filing=GAP_RISK_FILING)
    ]


def _by_type(label: str) -> About:
    return About(label, Unit.FRACTION, "Blank if none is cleared.", at_least=0.02, at_most=1)


class EquityVar(Var):
    title = "Volatility Charge"
    divisions = (NSCC,)

    confidence: Annotated[float, About("Confidence", Unit.FRACTION, filing=GAP_RISK_FILING, above=0, below=1)]
    lookback_days: Annotated[
        int, About("Look-back", Unit.DAYS, filing=GAP_RISK_FILING, at_least=253, bound_filing=GAP_RISK_FILING)
    ]
    horizon_days: Annotated[int, About("Liquidation period", Unit.BUSINESS_DAYS, at_least=1, at_most=60)]
    decay: Annotated[float, About("Decay", Unit.NUMBER, _DECAY, above=0, below=1, bound_filing=GAP_RISK_FILING)]
    floor_directional: Annotated[float, About("Directional floor", Unit.FRACTION, "Of |long − short|.", at_most=1)]
    floor_balanced: Annotated[float, About("Balanced floor", Unit.FRACTION, "Of the smaller side.", at_most=1)]
    haircut: Annotated[float, About("Haircut", Unit.FRACTION, "Of the positions that are not liquid.", at_most=1)]
    fat_tail: Annotated[
        tuple[FatTailTier, ...],
        About("Fat-tail tiers", help="A portfolio takes the highest tier that its number of positions reaches."),
    ]
    unpriced: Annotated[Literal["refuse", "contract_price"], _UNPRICED] = "refuse"
    corporate_haircut: Annotated[float | None, _by_type("Haircut on corporate bonds")] = None
    municipal_haircut: Annotated[float | None, _by_type("Haircut on municipal bonds")] = None
    uit_haircut: Annotated[float | None, _by_type("Haircut on unit investment trusts")] = None
    proxy_history: Annotated[
        bool, About("History by proxy", help="A product with too little history takes that of what it tracks.")
    ] = False

    @field_validator("confidence")
    @classmethod
    def _two_deviations(cls, confidence: float) -> float:
        if 0 < confidence < 1 and NormalDist().inv_cdf(confidence) < 2:
            raise ValueError(f"Confidence must give z of at least 2, so 97.725% or more ({GAP_RISK_FILING}).")
        return confidence

    @field_validator("fat_tail")
    @classmethod
    def _every_portfolio_has_one_tier(cls, tiers: tuple[FatTailTier, ...]) -> tuple[FatTailTier, ...]:
        starts = [tier.from_positions for tier in tiers]
        if min(starts, default=2) > 1 or len(set(starts)) < len(starts):
            raise ValueError("One tier must start from 0 positions, and no two from the same number.")
        return tiers

    @model_validator(mode="after")
    def _balanced_floor_is_the_lower(self) -> Self:
        if self.floor_balanced > self.floor_directional:
            raise ValueError(f"floor_balanced must be at most floor_directional ({GAP_RISK_FILING}).")
        return self
