"""A run's manifest: all that it used, from which it can be computed again for ever."""

import datetime as dt
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from charges.engine import errata
from charges.engine.inputs import Inputs, State
from charges.feeds.book import Book
from charges.feeds.feed import Reader
from charges.feeds.store.book import book_of
from charges.runs.models import Run
from charges.runs.replay import Prepared
from charges.runs.store import holidays
from charges.runs.store.doubted import Doubted, as_counted
from charges.runs.store.holidays import Stored, Years
from margin_admin import __version__
from margin_admin.clock import AsOf
from margin_admin.editions import FIRST_EDITION
from margin_admin.storage import files
from parameters.calendars import closures
from parameters.calendars.business_days import Calendar, market_of
from parameters.schedules.base import Schedule
from parameters.schedules.files import edition_values
from parameters.schedules.timeline import InForce, S, Version


@dataclass(frozen=True)
class Manifest:
    program: str
    reference: dict[str, str]  # a stored file a feed
    parts: list[int]  # those that it opened
    last_part: int  # the book had no later one
    parameters: list[dict[str, Any]]
    calendar: list[dict[str, Any]]  # the staff's changes
    state: dict[str, str]
    facts: dict[str, Any]
    holidays: Stored | None = None  # the published days of each year that it consulted
    errata: list[str] = field(default_factory=list)  # those that had been corrected
    withdrawn: list[int] = field(default_factory=list)  # parts that no longer counted
    doubted: Doubted = field(default_factory=Doubted)

    @classmethod
    def of(cls, prepared: Prepared, book: Book, reference: dict[str, str], withdrawn: Sequence[int] = ()) -> "Manifest":
        """Lists what a run used. Call it after computing, when it is known which files and years were opened."""
        inputs = prepared.inputs
        state = prepared.state
        return cls(
            __version__,
            reference,
            sorted(part.id for part in book.opened),
            book.last_id,
            [version.as_json() for version in inputs.parameters.versions],
            [closures.as_json(change) for change in inputs.calendar.changes.values()],
            files.put_frames({"portfolios": state.portfolios, "relief": state.relief}),
            dict(state.facts),
            holidays.as_json(inputs.calendar.published),
            sorted(inputs.errata),
            list(withdrawn),
        )

    def put(self) -> str:
        return files.put(json.dumps(vars(self), sort_keys=True).encode())

    def same_inputs(self, other: "Manifest") -> bool:
        if any(getattr(self, name) != getattr(other, name) for name in ("reference", "parts", "calendar", "doubted")):
            return False
        return not self.holidays_changed_since(other) and self.schedules() == other.schedules()

    def schedules(self) -> list[tuple[dt.date | None, Schedule]]:
        versions = sorted(self.in_force.versions, key=lambda version: version.values.key)
        return [(version.effective, version.values) for version in versions]

    @property
    def _division(self) -> str:
        return str(self.parameters[0]["division"])

    def predates(self, kind: str) -> list[str]:
        """Describes each wrong result that has been corrected since the run."""
        return [erratum.words for erratum in errata.predated(self._division, kind, self.errata)]

    def holidays_changed_since(self, earlier: "Manifest") -> list[str]:
        return holidays.differences(earlier.published_holidays, self.published_holidays)

    @cached_property
    def published_holidays(self) -> Years:
        if self.holidays is None:
            return holidays.of_first_release(market_of(self._division))
        return holidays.from_json(self.holidays)

    @cached_property
    def in_force(self) -> InForce:
        """The run's parameters. A schedule that was added since is as in the first edition, and charges nothing."""
        stored = tuple(map(Version.from_json, self.parameters))
        known = {version.values.key for version in stored}
        opened = edition_values(FIRST_EDITION).on(self._division, dt.date.min).versions
        return InForce(stored + tuple(version for version in opened if version.values.key not in known))

    def schedule(self, schedule: type[S]) -> S:
        """Returns one schedule without parsing the others, which a list of runs would pay for in every row."""
        for stored in self.parameters:
            if stored["schedule"] == schedule.key:
                return InForce((Version.from_json(stored),))[schedule]
        return self.in_force[schedule]

    def recalled(self) -> State:
        return State(files.get_frame(self.state["portfolios"]), self.facts, files.get_frame(self.state["relief"]))

    def book(self, *, whole: bool = False) -> Book:
        """Returns the book of the files that the run opened; or the whole book as it then stood."""
        if whole:
            return book_of(self.reference, range(self.last_part + 1), self.withdrawn)
        return book_of(self.reference, set(self.parts))

    def reader(self, division: str, as_of: AsOf, kind: str) -> Reader:
        """Returns the run, as much of it as decided what it read."""
        return Reader(division, as_of, kind, self.in_force, self._calendar_of(division), frozenset(self.errata))

    def _calendar_of(self, division: str) -> Calendar:
        return Calendar(market_of(division), map(closures.from_json, self.calendar), self.published_holidays)

    def inputs(self, run: Run, book: Book, parameters: InForce | None = None) -> Inputs:
        calendar = self._calendar_of(run.division)
        parameters = parameters or self.in_force
        inputs = book.inputs(run.division, run.as_of, run.kind, parameters, calendar, frozenset(self.errata))
        return replace(as_counted(inputs, book, self.doubted), components=frozenset(run.totals))


@lru_cache(maxsize=64)  # a page asks for the same one many times, and its parameters are slow to parse
def read_manifest(digest: str) -> Manifest:
    """Reads a stored manifest by its digest."""
    return Manifest(**json.loads(files.get(digest)))
