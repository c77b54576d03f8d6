"""How far a value may stray before it is suspect. A suspect value is still used, so these change no charge."""

from typing import Annotated

from margin_admin.units import Unit
from members.terms import FIXED_INCOME_DIVISIONS, NSCC
from parameters.schedules.base import About, Schedule


def _times(label: str, help: str) -> About:
    return About(label, Unit.NUMBER, f"{help} So many times, either way.", above=1)


class Tolerances(Schedule):
    key = "tolerances"
    title = "Tolerances for suspect data"

    least_amount: Annotated[
        float,
        About(
            "Least amount",
            Unit.DOLLARS,
            "A smaller change in a position, a VaR or a balance is not suspect. For a rising balance, 1% of it.",
        ),
    ]
    contract_ratio: Annotated[float, _times("Contract price", "Against the price.")]
    size_ratio: Annotated[float, _times("An account's positions", "Their gross, against the last snapshot.")]
    amount_ratio: Annotated[float, _times("A VaR or a balance", "Against the last.")]
    requirement_ratio: Annotated[float, _times("The division's requirement", "Against the last cycle.")]
    large_change: Annotated[
        float,
        About(
            "A large change in a requirement",
            Unit.DOLLARS,
            "A smaller change is suspect only at the square of the ratio above.",
        ),
    ]


class BondTolerances(Tolerances):
    divisions = FIXED_INCOME_DIVISIONS

    yield_move: Annotated[float, About("A day's move in yield", Unit.BPS, "A price may move by its duration × this.")]
    least_price_move: Annotated[float, About("Any price may move by", Unit.FRACTION, "In a day.")]
    most_price_move: Annotated[float, About("No price may move by more than", Unit.FRACTION, "In a day.")]
    curve_kink: Annotated[float, About("A tenor's move beyond its neighbours'", Unit.BPS)]
    repo_rate_move: Annotated[float, About("A day's move in a repo rate", Unit.BPS)]
    repo_change: Annotated[
        float, About("A change in net repos", Unit.DOLLARS, "A larger one is suspect unless the positions follow it.")
    ] = 1e9


class ShareTolerances(Tolerances):
    divisions = (NSCC,)

    price_ratio: Annotated[float, _times("A share's price", "Against the last, if it is also unusual for that share.")]
    deviations: Annotated[float, About("An unusual move", Unit.NUMBER, "In the share's recent daily deviations.")]
    weight_move: Annotated[float, About("A change in a basket's weight", Unit.FRACTION)]
    basket_days: Annotated[int, About("A basket is stale after", Unit.DAYS, at_most=36500)]
