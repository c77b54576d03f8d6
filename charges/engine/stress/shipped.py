"""The scenarios that come with the product, each with its reason."""

import datetime as dt
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

from charges.engine.stress.scenario import HYPOTHETICAL, Scenario

YIELDS, REAL_YIELDS, REPO_RATES, SHARE_PRICES = "yields", "real yields", "repo rates", "share prices"
SOURCES = {
    YIELDS: "the US Treasury",
    REAL_YIELDS: "the US Treasury, by way of FRED",
    REPO_RATES: "SOFR, from the Federal Reserve Bank of New York",
    SHARE_PRICES: "the median of up to 79 large US shares, apparently from Yahoo Finance",
}


@dataclass(frozen=True)
class Window:
    """A historical scenario: what moved between two closes. Its moves stand in where a book's history has none."""

    name: str
    first: dt.date
    last: dt.date
    reason: str
    yields: Mapping[str, float]  # bps, by tenor
    real_yields: Mapping[str, float]  # likewise
    shares: float  # percent: the median share's
    repo: float | None = None  # bps; None before SOFR was published

    @property
    def moves(self) -> dict[str, Any]:
        """The shipped moves, by their part in SOURCES."""
        moves = {YIELDS: self.yields, REAL_YIELDS: self.real_yields, REPO_RATES: self.repo, SHARE_PRICES: self.shares}
        return {part: move for part, move in moves.items() if move is not None}


def hypothetical() -> tuple[Scenario, ...]:
    """The hypothetical scenarios that come with the product."""
    return tuple(
        Scenario.of(
            each["name"], each.get("bps", {}), each.get("percent", {}), source=HYPOTHETICAL, reason=each["reason"]
        )
        for each in _document()["hypothetical"]
    )


def windows() -> tuple[Window, ...]:
    """The historical scenarios that come with the product: their dates, and their shipped moves."""
    return tuple(Window(**each) for each in _document()["historical"])


@cache  # parsing takes a millisecond, and the windows are asked for once for each part of the book
def _document() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("shipped.toml").read_text("utf-8"))
