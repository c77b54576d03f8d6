"""What a charge is: its components, how they are computed, and the words that explain them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, TypeVar

import numpy as np
import polars as pl

from charges.engine.arrays import filled, frame, only, picked, taken
from charges.engine.cents import Cents, Indexes
from charges.engine.errata import Erratum
from charges.engine.history.cycles import Past
from charges.engine.inputs import PORTFOLIO, Inputs, State
from charges.engine.portfolio.holdings import Holdings
from charges.engine.portfolio.numbering import found_among, numbers_of
from margin_admin.units import Unit
from parameters.schedules.base import OFF, Declaration, Switched
from parameters.schedules.timeline import InForce

T = TypeVar("T")


@dataclass(frozen=True)
class Term:
    """A figure in the workings. A confidential one is never shown to a member."""

    name: str
    label: str
    unit: Unit = Unit.DOLLARS
    confidential: bool = False


@dataclass(frozen=True)
class Working:
    """A table of workings with any number of rows a portfolio."""

    name: str
    title: str
    columns: tuple[Term, ...]


@dataclass(frozen=True)
class Component:
    """A named amount that a charge gives, with the formula and workings that explain it."""

    name: str
    label: str
    # Names in braces are components or terms. A function chooses the formula from their values.
    formula: str | Callable[[Mapping[str, Any]], str]
    method: str = ""
    workings: tuple[Working, ...] = ()
    schedules: tuple[str, ...] = ()
    feeds: tuple[str, ...] = ("positions", "prices")
    in_total: bool = False
    house: bool = True  # the filings leave the model unsaid, so it is our own


@dataclass(frozen=True)
class Figures:
    """What a charge returns. Amounts and terms are by portfolio; a working's table names its portfolio in `p`."""

    amounts: Mapping[str, Cents]
    terms: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Sheet:
    """A run in progress: its inputs, and the figures of the charges that came before."""

    inputs: Inputs
    state: State
    holdings: Holdings
    detailed: bool = False  # also give the workings by position and by past move, too large to store
    amounts: dict[str, Cents] = field(default_factory=dict)
    terms: dict[str, Any] = field(default_factory=dict)
    _shared: dict[Callable[..., Any], Any] = field(default_factory=dict)
    explains: bool = True  # whether anyone will read the terms and workings

    @property
    def parameters(self) -> InForce:
        return self.inputs.parameters

    @property
    def portfolios(self) -> pl.DataFrame:
        return self.holdings.portfolios

    def __getitem__(self, component: str) -> Cents:
        """A component's amounts so far: zero where the division has no such charge."""
        if component in self.amounts:
            return self.amounts[component]
        return np.zeros(self.holdings.count, dtype=np.int64)

    def once(self, step: Callable[["Sheet"], T]) -> T:
        """The result of a step that several charges need, computed only once in a run."""
        if step not in self._shared:
            self._shared[step] = step(self)
        result: T = self._shared[step]
        return result

    def aligned(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows in the order of this run's portfolios, null where one has none. None may have two."""
        figures = taken(rows, self.rows_in(rows)).drop(PORTFOLIO)
        return frame(only(self.portfolios, *PORTFOLIO), figures)

    def rows_in(self, rows: pl.DataFrame) -> Indexes:
        """The index of each portfolio's row in that table, or ABSENT."""
        return found_among(self.holdings.numbers, numbers_of(rows))

    def recalled(self, column: str, otherwise: Any = 0) -> np.ndarray:
        """By portfolio, a figure that earlier runs left, or `otherwise` where they left none."""
        carried = self.state.portfolios
        if column not in carried.columns:
            return np.full(self.holdings.count, otherwise)
        return picked(filled(carried[column], otherwise), self.once(_carried), otherwise)


def _carried(sheet: Sheet) -> Indexes:
    return sheet.rows_in(sheet.state.portfolios)


@dataclass(frozen=True)
class Carried:
    """A figure of each portfolio that a cycle sets, and that each check hands on. `Sheet.recalled` reads it."""

    name: str
    at_cycle: Callable[[Sheet], np.ndarray]
    after_check: Callable[[Sheet], np.ndarray] | None = None  # without one, a check leaves it as it was
    dtype: type[pl.Int64] | type[pl.Boolean] = pl.Int64


class Reads(Enum):
    """What a charge's amounts follow from. Studies and batches of trades are quick only where every charge says."""

    ANYTHING = auto()
    THE_BOOK = auto()  # the holdings and the run's other inputs, and nothing that an earlier run left
    FIGURES = auto()  # earlier runs, the charges before it, and of the holdings only the mark and `has_positions`


@dataclass(frozen=True)
class Charge:
    """One margin rule: where it applies, how it is computed, and what it needs from earlier runs."""

    divisions: tuple[str, ...]
    compute: Callable[[Sheet], Figures]
    components: tuple[Component, ...]
    terms: tuple[Term, ...] = ()
    recall: Callable[[Past], State] | None = None
    # Portfolios that owe this charge even if they hold nothing now.
    reaches: Callable[[Inputs, State], pl.DataFrame] | None = None
    carries: tuple[Carried, ...] = ()  # of an intraday charge
    # For a charge added after edition 2026. It is not computed until this schedule's method has been changed.
    switch: type[Switched] | None = None
    reads: Reads = Reads.ANYTHING
    # For a charge whose lack was a wrong result. It has no switch, and only runs from before the correction lack it.
    erratum: Erratum | None = None
    # For a charge that needs no switch, since it is computed only while such a declaration holds.
    declaration: type[Declaration] | None = None

    def is_on(self, parameters: InForce) -> bool:
        if self.declaration and not parameters.every(self.declaration):
            return False
        return self.switch is None or parameters[self.switch].method != OFF
