"""The parts of NSCC's Volatility Charge that have schedules of their own."""

from typing import Annotated, Literal, Self

from pydantic import field_validator, model_validator

from margin_admin.units import Unit
from members.terms import NSCC
from parameters.schedules.base import GAP_RISK_FILING, About, Schedule
from parameters.schedules.rules.liquidity import Category


class BidAsk(Schedule):
    key = "bid_ask"
    title = "Bid-ask spread"
    divisions = (NSCC,)
    reviewed_yearly = True

    bps: Annotated[
        dict[Category, float],
        About("Rates", Unit.BPS, "With no rate of its own, a share takes micro_cap and a product etp.", published=True),
    ]

    @field_validator("bps")
    @classmethod
    def _has_both_defaults(cls, rates: dict[str, float]) -> dict[str, float]:
        if missing := {"micro_cap", "etp"} - set(rates):
            raise ValueError(
                f"The table needs a rate for {' and '.join(sorted(missing))}: other categories fall back on it."
            )
        return dict(sorted(rates.items()))


class GapRisk(Schedule):
    key = "gap_risk"
    title = "Gap Risk Charge"
    divisions = (NSCC,)
    notice_days = 1

    method: Annotated[
        Literal["look_through", "direct"],
        About("Method", help="Look through funds, or (formerly) do not.", filing=GAP_RISK_FILING, published=True),
    ]
    concentration_threshold: Annotated[
        float,
        About(
            "Concentration threshold",
            Unit.FRACTION,
            "The two largest names are charged when together they exceed this share of the base.",
            GAP_RISK_FILING,
            published=True,
            at_most=0.30,
            bound_filing=GAP_RISK_FILING,
        ),
    ]
    first_haircut: Annotated[
        float,
        About("Largest name's haircut", Unit.FRACTION, published=True, at_least=0.05, bound_filing=GAP_RISK_FILING),
    ]
    second_haircut: Annotated[
        float,
        About("Second name's haircut", Unit.FRACTION, published=True, at_least=0.025, bound_filing=GAP_RISK_FILING),
    ]

    @model_validator(mode="after")
    def _second_is_no_larger(self) -> Self:
        if self.second_haircut > self.first_haircut:
            raise ValueError(f"second_haircut must be at most first_haircut ({GAP_RISK_FILING}).")
        return self
