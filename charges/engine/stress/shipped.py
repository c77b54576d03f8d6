"""The scenarios that come with the product, each with its reason."""

import datetime as dt
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

from charges.engine.stress.scenario import HYPOTHETICAL, Scenario


@dataclass(frozen=True)
class Window:
    """A historical scenario: what moved between two closes."""

    name: str
    first: dt.date
    last: dt.date
    reason: str


def hypothetical() -> tuple[Scenario, ...]:
    """The hypothetical scenarios that come with the product."""
    return tuple(
        Scenario.of(
            each["name"], each.get("bps", {}), each.get("percent", {}), source=HYPOTHETICAL, reason=each["reason"]
        )
        for each in _document()["hypothetical"]
    )


def windows() -> tuple[Window, ...]:
    """The dates of the historical scenarios that come with the product."""
    return tuple(Window(**each) for each in _document()["historical"])


@cache  # parsing takes a millisecond, and the windows are asked for once for each part of the book
def _document() -> dict[str, Any]:
    return tomllib.loads(resources.files(__package__).joinpath("shipped.toml").read_text("utf-8"))
