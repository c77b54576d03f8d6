"""What a run takes and what it gives back."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import polars as pl

from charges.engine.arrays import equal, is_among, kept
from charges.engine.errata import all_corrected
from margin_admin.clock import AsOf
from parameters.calendars.business_days import Calendar
from parameters.schedules.timeline import InForce, Timeline

_T = TypeVar("_T")
CYCLE, CHECK = "cycle", "check"
PORTFOLIO = ["account", "participant"]  # the participant is "" for an account that is one portfolio
SHARE_TYPES = ["equity", "etf", "etn"]
BY_TYPE = ["corporate", "municipal", "uit"]  # NSCC clears these too, for a haircut by type
UNIT_TYPES = [*SHARE_TYPES, "uit"]  # priced for each one; the rest are priced per 100 of par


def no_portfolios(**columns: Any) -> pl.DataFrame:
    """An empty frame of account, participant and those typed columns."""
    return no_rows(("account", pl.String), ("participant", pl.String), *columns.items())


def no_rows(*columns: tuple[str, Any]) -> pl.DataFrame:
    """An empty frame with those (name, type) columns."""
    return pl.DataFrame(schema=dict(columns))


_NO_RELIEF = no_portfolios(id=pl.Int64, component=pl.String, amount=pl.Int64, expires=pl.Datetime("us"), new=pl.Boolean)


@dataclass(frozen=True)
class Reference:
    """The reference data: who the members are, their accounts and participants, and the securities."""

    members: pl.DataFrame
    accounts: pl.DataFrame
    relationships: pl.DataFrame
    securities: pl.DataFrame

    def __post_init__(self) -> None:
        """Accounts from release 0.1.0, stored or built by a program, have no dates, and from 0.2.0 no bank account."""
        if "start" not in self.accounts.columns:
            undated = self.accounts.with_columns(start=pl.lit(None, pl.Date), end=pl.lit(None, pl.Date))
            object.__setattr__(self, "accounts", undated)
        if "bank_account" not in self.accounts.columns:
            object.__setattr__(self, "accounts", self.accounts.with_columns(bank_account=pl.lit(None, pl.String)))

    def accounts_at(self, division: str) -> pl.Series:
        return kept(self.accounts["account"], equal(self.accounts["division"], division))

    @property
    def has_account_dates(self) -> bool:
        return self.accounts["start"].null_count() + self.accounts["end"].null_count() < 2 * self.accounts.height

    @cached_property
    def shares(self) -> pl.Series:
        return kept(self.securities["security"], is_among(self.securities["type"], SHARE_TYPES))


@dataclass(frozen=True)
class Inputs:
    """The book as one run sees it: nothing later than its time, and nothing of another division."""

    division: str
    as_of: AsOf
    kind: str
    parameters: InForce
    calendar: Calendar
    reference: Reference
    positions: pl.DataFrame  # the latest snapshot
    repos: pl.DataFrame  # likewise
    prices: pl.DataFrame  # each security's latest
    closes: pl.DataFrame
    yields: pl.DataFrame
    baskets: pl.DataFrame  # each fund's latest
    volumes: pl.DataFrame
    obligations: pl.DataFrame
    liquidity: pl.DataFrame
    var: pl.DataFrame  # the rows for exactly this run
    deposits: pl.DataFrame  # each account's latest
    components: frozenset[str] | None = None  # for a stored run: those that existed then
    errata: frozenset[str] = field(default_factory=all_corrected)  # likewise: those that had been corrected
    feeds: Mapping[str, pl.DataFrame] = field(default_factory=dict)  # the rows of any feed with no field above
    # For what a member computes on demand: these amounts, by portfolio, take the place of consolidating MLA.
    mla_from_other_sponsors: pl.DataFrame | None = None

    @property
    def day(self) -> dt.date:
        return self.as_of.day

    @property
    def due_day(self) -> dt.date:
        """The day whose requirement this run sets."""
        return due_day(self.as_of, self.calendar)


def due_day(as_of: AsOf, calendar: Calendar) -> dt.date:
    """The day on which a cycle's requirement is due: the next Business Day for a close, and otherwise its own."""
    return calendar.shift(as_of.day, 1) if as_of.is_close else as_of.day


def parameters_of(timeline: Timeline, division: str, as_of: AsOf, kind: str, calendar: Calendar) -> InForce:
    """The parameters of one run."""
    return timeline.for_run(division, as_of.day, due_day(as_of, calendar) if kind == CYCLE else None)


@dataclass(frozen=True)
class State:
    """What earlier runs left, reduced to one row a portfolio and a few facts about the division."""

    portfolios: pl.DataFrame = field(default_factory=no_portfolios)
    facts: Mapping[str, Any] = field(default_factory=dict)
    relief: pl.DataFrame = field(default_factory=_NO_RELIEF.clone)


@dataclass(frozen=True)
class Outcome:
    """A run's figures. `charges` has a row a portfolio and a column a component, in cents; `terms` matches it."""

    division: str
    as_of: AsOf
    kind: str
    tables: Mapping[str, pl.DataFrame]
    warnings: tuple[str, ...] = ()
    stale_warning: str = ""  # the one among them that says that a check is stale, if it is

    def charge_rows(self) -> pl.DataFrame:
        """One row for each component that is not zero."""
        return charges_as_rows(self.tables["charges"], PORTFOLIO).sort(*PORTFOLIO, "component")

    def cached(self, step: Callable[["Outcome"], _T]) -> _T:
        """The result of a step that reads this run's tables, computed once for all the later runs that need it."""
        # Kept, since reading them again at each run makes a replay of 175 days a third slower.
        if step not in self._readings:
            self._readings[step] = step(self)
        result: _T = self._readings[step]
        return result

    @cached_property
    def _readings(self) -> dict[Callable[..., Any], Any]:
        return {}


def charges_as_rows(charges: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """A `charges` table as rows of keys, component and amount, without the zeros."""
    rows = charges.unpivot(index=keys, variable_name="component", value_name="amount")
    return rows.filter(pl.col("amount") != 0)
