"""What the stress tests must cover, and the clearing house's own money in the waterfall."""

from typing import Annotated

from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.base import About, Schedule


class Stress(Schedule):
    key = "stress"
    title = "Stress tests"
    divisions = DIVISIONS

    corporate_contribution: Annotated[
        float, About("Corporate contribution", Unit.DOLLARS, "The clearing house's own money, used before survivors'.")
    ]
    cover: Annotated[
        int, About("Cover", Unit.NUMBER, "How many families' default the resources must cover.", at_least=1, at_most=2)
    ]
    warning_ratio: Annotated[
        float, About("Warning level", Unit.FRACTION, "A ratio above this raises an alert.", above=0, at_most=1)
    ]
