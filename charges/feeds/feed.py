"""What a feed is: its columns, what is refused in it, and which runs read which of its rows."""

import datetime as dt
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import polars as pl

from charges.engine.errata import all_corrected
from charges.engine.inputs import CHECK, CYCLE, Reference, no_rows
from margin_admin.clock import AsOf
from margin_admin.errors import Fault
from margin_admin.tables.columns import Column, Kind
from margin_admin.tables.table import Table
from parameters.calendars.business_days import Calendar
from parameters.schedules.files import opening
from parameters.schedules.timeline import InForce, Timeline

EVER = AsOf(dt.date(1900, 1, 1), dt.time.min)
Runs = frozenset[tuple[str, str]]  # division and kind


def cycles_of(*divisions: str) -> Runs:
    """Returns these divisions' cycles, for `Feed.read_by`."""
    return frozenset((division, CYCLE) for division in divisions)


def runs_of(*divisions: str) -> Runs:
    """Returns these divisions' cycles and checks, for `Feed.read_by`."""
    return cycles_of(*divisions) | {(division, CHECK) for division in divisions}


class Takes(Enum):
    """Which of the rows that are known by its time a run takes."""

    HISTORY = auto()  # all of them, or those since `look_back`
    SNAPSHOT = auto()  # its division's latest snapshot
    LATEST = auto()  # the latest of each `subject` that is `wanted`
    OWN_TIME = auto()  # those of exactly its time


class Known(Enum):
    """From when a row counts."""

    AT_ITS_TIME = auto()  # for a row with only a date, that day's close
    FROM_ITS_MORNING = auto()
    FROM_THE_NEXT_DAY = auto()


@dataclass(frozen=True)
class Reader:
    """A run, as much of it as decides what it reads."""

    division: str
    as_of: AsOf
    kind: str
    parameters: InForce
    calendar: Calendar
    errata: frozenset[str] = field(default_factory=all_corrected)

    def is_among(self, runs: Runs) -> bool:
        return (self.division, self.kind) in runs


@dataclass(frozen=True)
class Delivered:
    """All of one feed's rows in a delivery, for its `checks` and `notes`."""

    feed: "Feed"
    rows: pl.DataFrame
    reference: Reference  # with the delivery's own changes
    unread: Collection[str]  # feeds of which a file was refused whole, so that a name they lack is no fault
    is_clean: bool  # every cell could be read
    timeline: Callable[[], Timeline] = opening  # the delivery's parameters, or else the store's


@dataclass(frozen=True)
class Feed:
    """One kind of input, such as prices or positions."""

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()  # with none, its rows add up
    replaces: tuple[str, ...] = ()  # what a later delivery replaces whole, if more than one key
    amount: str = ""  # a snapshot's amount: one row of 0 empties a portfolio
    lasting: str = ""  # a column in which a blank leaves its subject's last value standing
    later_columns: tuple[str, ...] = ()  # added since 0.1.0, whose stored files lack them
    totalled: tuple[str, ...] = ()  # in a feed that carries money, the columns that a control's total adds up
    derived: tuple[Column, ...] = ()  # stored with its rows, but worked out here and never read from a file

    # Reading a file
    never_empty: bool = False  # a file with only a header is a failed export
    any_of: Fault | None = None  # for a feed whose value columns are each optional: the fault if it has none of them
    file_checks: tuple[Callable[[pl.DataFrame, Table], list[Fault]], ...] = ()
    file_notes: tuple[Callable[[Table], list[str]], ...] = ()
    completed: Callable[[pl.DataFrame], pl.DataFrame] | None = None  # works out what one file's rows leave unsaid
    unpublished: str = ""  # a row in which this column is blank is a day with no figure, and is skipped
    in_dollars: bool = True  # a dated row in another currency is refused

    # Checking a delivery. Accounts and participants are checked wherever a feed has those columns.
    needs_participant: bool = True  # in an account that keeps its participants apart
    never_ahead: bool = False  # a store refuses rows dated after today
    checks: tuple[Callable[[Delivered], list[Fault]], ...] = ()
    notes: tuple[Callable[[Delivered], list[str]], ...] = ()

    # Runs. A delivery marks for rerun only those that read its rows.
    read_by: Runs = frozenset()
    takes: Takes = Takes.HISTORY
    known: Known = Known.AT_ITS_TIME
    look_back: Callable[[dt.date, InForce, Calendar], dt.date] | None = None
    subject: str = ""
    wanted: Callable[[Reference, str, pl.Series], pl.Series] | None = None  # given the division and what it holds
    as_read: Callable[[pl.DataFrame, Reference], pl.DataFrame] | None = None
    closes_read_by: Runs = frozenset()  # these read the history of its closes too; other times are stored apart
    backtested: bool = False  # the cycle that learns a close's loss reads that close's rows again
    recalled: bool = False  # it goes into a run's state, and not into its inputs
    awaited: bool = False  # a cycle waits for it, if the last one like it had fresh rows
    pays_calls: bool = False  # a balance: struck when its close is due. It changes no charge, and marks no run

    @cached_property
    def dated_by(self) -> str:
        """The column that dates each row, or "" if rows have no date."""
        return next((column.name for column in self.columns[:1] if column.kind in (Kind.DATE, Kind.AS_OF)), "")

    @property
    def is_timed(self) -> bool:
        """Whether its rows have a time of day as well as a date."""
        return self.columns[0].kind is Kind.AS_OF

    @property
    def scope(self) -> list[str]:
        """The columns that name what a later delivery replaces whole."""
        return list(self.replaces or self.key)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return no_rows(*((column.name, column.dtype) for column in (*self.columns, *self.derived)))

    def counts_from(self, dated: AsOf) -> AsOf:
        """Returns the time of the first run that a row of this time can change."""
        if self.known is Known.FROM_THE_NEXT_DAY:
            return AsOf(dated.day + dt.timedelta(days=1), dt.time.min)
        if self.known is Known.FROM_ITS_MORNING:
            return AsOf(dated.day, dt.time.min)
        return dated

    def read_since(self, reader: Reader) -> AsOf:
        """Returns the time of the earliest rows that this run reads."""
        if self.takes is Takes.OWN_TIME:
            return reader.as_of
        if self.look_back:
            return AsOf(self.look_back(reader.as_of.day, reader.parameters, reader.calendar), dt.time.min)
        return EVER

    def read_until(self, run: AsOf) -> AsOf:
        """Returns the time of the latest rows that a run of this time may read."""
        return run if self.known is Known.AT_ITS_TIME else AsOf(run.day)
