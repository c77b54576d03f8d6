"""When a participant's noon VaR Charge may not fall below the previous close's."""

from typing import Annotated, Literal

from margin_admin.units import Unit
from members.terms import GSD
from parameters.schedules.base import HIGHER_OF_FILING, About, Schedule


class HigherOf(Schedule):
    key = "higher_of"
    title = "“Higher of” VaR Charge"
    divisions = (GSD,)

    method: Annotated[
        Literal["liquidity", "always"],
        About(
            "Method", help="After a liquidity breach, or (formerly) always.", filing=HIGHER_OF_FILING, published=True
        ),
    ]
    business_days: Annotated[
        int, About("Lasts for", Unit.BUSINESS_DAYS, "After each breach.", HIGHER_OF_FILING, at_least=1, at_most=1000)
    ]
