"""What the engine reads of the store, taken at one moment so that it can be computed from after a rollback."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from charges.feeds.book import ALWAYS
from charges.feeds.definitions import FEEDS
from charges.feeds.parts import Part
from charges.feeds.store.book import StoredBook, current_book
from charges.runs.replay import Replay
from margin_admin.errors import Fault
from parameters.calendars.business_days import Calendar
from parameters.calendars.closures import calendars
from parameters.schedules.timeline import Timeline, Version
from parameters.versions import timeline

_LEAST_WORK = 50_000  # even an empty run takes as long as so many rows


@dataclass(frozen=True)
class Sources:
    """The book, the parameters and the calendars."""

    book: StoredBook
    timeline: Timeline
    calendars: Mapping[str, Calendar]

    @classmethod
    def now(cls) -> "Sources":
        return cls(current_book(), timeline(), calendars())

    @property
    def replay(self) -> Replay:
        return Replay(self.book, self.timeline, self.calendars)

    def versions(self, division: str) -> list[Version]:
        """The division's versions without their ids, which differ from one pass of a rehearsal to the next."""
        return [replace(version, id=None) for version in self.timeline.versions if version.division == division]

    def has_the_rules_of(self, other: "Sources", division: str) -> bool:
        """Whether the two have the same reference data, parameters and calendar."""
        if self.book.reference_files != other.book.reference_files:
            return False
        if self.calendars[division].changes != other.calendars[division].changes:
            return False
        return self.versions(division) == other.versions(division)

    def differs_on(self, day: dt.date, other: "Sources", division: str) -> bool:
        """Whether the two have different reference data, or different parameters on that day."""
        if self.book.reference_files != other.book.reference_files:
            return True
        own, others = (sources.timeline.on(division, day).versions for sources in (self, other))
        return [version.values for version in own] != [version.values for version in others]

    def members(self) -> dict[str, str]:
        """Each account's member."""
        return dict(self.book.reference.accounts.select("account", "member").iter_rows())

    def parts_since(self, earlier: "Sources") -> list[Part]:
        """The parts that have been delivered since, oldest first."""
        last = earlier.book.last_id
        parts = [part for feed in FEEDS for part in self.book.delivered(feed, last)]
        return sorted(parts, key=lambda part: part.id)

    def is_the_same_as(self, earlier: "Sources", division: str) -> bool:
        """Whether no row, rule or reference data has changed since."""
        has_its_rows = self.book.withdrawn == earlier.book.withdrawn and self.book.last_id == earlier.book.last_id
        return has_its_rows and self.has_the_rules_of(earlier, division)

    def work_of_a_run(self, division: str) -> int:
        """What one run costs, in rows of positions and repos."""
        snapshots = [self.book.parts_behind(feed, division, ALWAYS) for feed in ("positions", "repos")]
        return _LEAST_WORK + sum(piece.part.rows for pieces in snapshots for piece in pieces)


def added(before: Sequence[Fault], after: Sequence[Fault]) -> list[Fault]:
    """The faults that a request adds to a run. If it mends one, those that then appear were hidden behind it."""
    was = {fault.problem for fault in before}
    if was - {fault.problem for fault in after}:
        return []
    return [fault for fault in after if fault.problem not in was]
