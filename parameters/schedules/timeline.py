"""Dated versions, and what is in force on a day."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.rules.declarations import Waiver
from parameters.schedules.rules.intraday import IntradayMtm

S = TypeVar("S", bound=Schedule)


@dataclass(frozen=True)
class Version:
    division: str
    values: Schedule
    effective: dt.date | None = None  # None is from the start
    id: int | None = None  # the stored row, where there is one

    @property
    def start(self) -> dt.date:
        return self.effective or dt.date.min

    def as_json(self) -> dict[str, Any]:
        return {
            "division": self.division,
            "schedule": self.values.key,
            "effective": self.effective and self.effective.isoformat(),
            "values": self.values.model_dump(mode="json"),
            "id": self.id,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Version":
        values = schedules_of(stored["division"])[stored["schedule"]].read(stored["values"])
        effective = stored["effective"] and dt.date.fromisoformat(stored["effective"])
        return cls(stored["division"], values, effective, stored["id"])


@dataclass(frozen=True)
class InForce:
    """One division's parameters on one day."""

    versions: tuple[Version, ...]

    def __getitem__(self, schedule: type[S]) -> S:
        found: S = self._by_kind.get(schedule, [])[0]
        return found

    def every(self, schedule: type[S]) -> list[S]:
        """Every schedule or declaration of that type that is in force."""
        return list(self._by_kind.get(schedule, ()))

    @cached_property
    def _by_kind(self) -> dict[type, list[Any]]:
        found: dict[type, list[Any]] = {}
        for version in self.versions:
            for kind in type(version.values).__mro__:
                found.setdefault(kind, []).append(version.values)
        return found


class Timeline:
    """Every version of every schedule. Of two with one date, the one given later wins."""

    def __init__(self, versions: Iterable[Version]) -> None:
        self.versions = sorted(versions, key=lambda version: version.start)
        self._last: dict[str, InForce] = {}
        self._by_day: dict[tuple[str, dt.date], InForce] = {}

    def on(self, division: str, day: dt.date) -> InForce:
        """What is in force in a division on a day."""
        if (division, day) not in self._by_day:
            self._by_day[division, day] = self._looked_up(division, day)
        return self._by_day[division, day]

    def for_run(self, division: str, day: dt.date, due: dt.date | None) -> InForce:
        """A run's parameters: its day's, but with the waivers of the day on which it is due. A check has no `due`."""
        own = self.on(division, day)
        later = self.on(division, due) if due else InForce(())
        if not own.every(Waiver) and not later.every(Waiver):
            return own
        others = [version for version in own.versions if not isinstance(version.values, Waiver)]
        waivers = [version for version in later.versions if isinstance(version.values, Waiver)]
        return InForce((*others, *waivers))

    def _looked_up(self, division: str, day: dt.date) -> InForce:
        standing = {}
        declared = []
        for version in self.versions:
            if version.division != division or version.start > day:
                continue
            if not isinstance(version.values, Declaration):
                standing[version.values.key] = version
            elif day <= version.values.last_day():
                declared.append(version)
        versions = (*standing.values(), *declared)
        last = self._last.get(division)
        if not last or last.versions != versions:  # most days have the same as the day before, and share its index
            last = self._last[division] = InForce(versions)
        return last

    def has_checks(self, division: str, day: dt.date) -> bool:
        """Whether a division has intraday checks on a day. Books, the scheduler and the pages all ask here."""
        return any(schedule.brings_checks for schedule in self.on(division, day).every(IntradayMtm))
