"""The stress buffer: margin above VaR that builds up in calm markets."""

from typing import Annotated, Literal

from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.schedules.base import About, Switched


class StressBuffer(Switched):
    key = "stress_buffer"
    title = "Stress buffer"
    divisions = DIVISIONS

    method: Annotated[
        Literal["none", "tail_gap"],
        About("Method", help="Tail gap charges part of the gap between VaR and the worst past losses.", published=True),
    ]
    share: Annotated[
        float, About("Share", Unit.FRACTION, "Of the gap between market VaR and the worst past losses.", at_most=1)
    ]
    tail: Annotated[
        float, About("Tail", Unit.FRACTION, "The part of past losses that counts as the worst.", above=0, at_most=0.1)
    ]
    lookback_days: Annotated[
        int, About("Look-back", Unit.DAYS, "At most this many past losses count.", at_least=250, at_most=25_000)
    ]
