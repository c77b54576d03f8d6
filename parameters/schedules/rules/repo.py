"""The rates charged for repo interest volatility, by collateral and days to the end date."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import model_validator

from margin_admin.units import Unit
from members.terms import GSD
from parameters.schedules.base import REPO_FILING, About, Schedule, Values


class Bucket(Values):
    collateral: Annotated[Literal["generic", "special"], About("Collateral")]
    from_days: Annotated[int, About("From", Unit.DAYS, at_most=36500)] = 0
    to_days: Annotated[int | None, About("Up to", Unit.DAYS, at_most=36500)] = None
    long_bps: Annotated[float, About("Long rate", Unit.BPS, at_most=10_000)]
    short_bps: Annotated[float, About("Short rate", Unit.BPS, at_most=10_000)]
    spread_bps: Annotated[float, About("Spread", Unit.BPS, at_most=10_000)]

    @property
    def row_name(self) -> str:
        return self.name

    @property
    def row_key(self) -> str:
        return f"{self.collateral}_{self.from_days}"

    @property
    def end(self) -> float:
        return math.inf if self.to_days is None else self.to_days

    @property
    def name(self) -> str:
        until = "days or more" if self.to_days is None else f"to {self.to_days - 1} days"
        return f"{self.collateral.capitalize()}, {self.from_days} {until}"


class Repo(Schedule):
    key = "repo"
    title = "Repo interest volatility"
    divisions = (GSD,)

    method: Annotated[
        Literal["by_position", "net"],
        About(
            "Method", help="Rate each position, or (formerly) each bucket's net.", filing=REPO_FILING, published=True
        ),
    ]
    use_larger_rate: Annotated[bool, About("Both sides take the larger rate", filing=REPO_FILING)]
    buckets: Annotated[tuple[Bucket, ...], About("Buckets", help="By collateral and days to the end date.")]
    collateral_haircut: Annotated[
        float,
        About(
            "Haircut on unreported collateral",
            Unit.FRACTION,
            "Of what live repos net to beyond the gross value of the positions.",
            at_most=1,
            published=True,
        ),
    ] = 0.02

    @model_validator(mode="after")
    def _buckets_do_not_overlap(self) -> Self:
        if any(bucket.end <= bucket.from_days for bucket in self.buckets):
            raise ValueError("A bucket must end after it starts.")
        for first, second in pairwise(sorted(self.buckets, key=lambda bucket: (bucket.collateral, bucket.from_days))):
            if first.collateral == second.collateral and second.from_days < first.end:
                raise ValueError(f"These buckets overlap: {first.name}; {second.name}.")
        return self
