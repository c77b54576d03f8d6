"""All that a run used, from which it can be computed again for ever."""

import json
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

from charges.engine.inputs import Inputs, State
from charges.feeds.book import Book
from charges.feeds.stored import book_of
from charges.runs.models import Run
from charges.runs.replay import Prepared
from margin_admin import __version__, files
from parameters import closures
from parameters.calendars import Calendar, market_of
from parameters.schedules.timeline import InForce, Version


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

    @classmethod
    def of(cls, prepared: Prepared, book: Book, reference: dict[str, str]) -> "Manifest":
        inputs, state = prepared.inputs, prepared.state
        return cls(
            __version__,
            reference,
            sorted(part.id for part in book.opened),
            max((parts[-1].id for parts in book.parts.values() if parts), default=0),
            [version.as_json() for version in inputs.parameters.versions],
            [closures.as_json(change) for change in inputs.calendar.changes.values()],
            {"portfolios": files.put_frame(state.portfolios), "relief": files.put_frame(state.relief)},
            dict(state.facts),
        )

    def put(self) -> str:
        return files.put(json.dumps(asdict(self), sort_keys=True).encode())

    def same_inputs(self, other: "Manifest") -> bool:
        return all(
            getattr(self, name) == getattr(other, name) for name in ("reference", "parts", "parameters", "calendar")
        )

    def in_force(self) -> InForce:
        return InForce(tuple(map(Version.from_json, self.parameters)))

    def recalled(self) -> State:
        return State(files.get_frame(self.state["portfolios"]), self.facts, files.get_frame(self.state["relief"]))

    def book(self, *, whole: bool = False) -> Book:
        """The files that the run opened; or the whole book as it then stood."""
        return book_of(self.reference, range(self.last_part + 1) if whole else set(self.parts))

    def inputs(self, run: Run, book: Book, parameters: InForce | None = None) -> Inputs:
        calendar = Calendar(market_of(run.division), map(closures.from_json, self.calendar))
        inputs = book.inputs(run.division, run.as_of, run.kind, parameters or self.in_force(), calendar)
        return replace(inputs, components=frozenset(run.totals))


@lru_cache(maxsize=64)
def read_manifest(digest: str) -> Manifest:
    return Manifest(**json.loads(files.get(digest)))
