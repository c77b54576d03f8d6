"""Parameters files: each states only what differs from the versions before it."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from itertools import chain
from typing import Any, get_args

from margin_admin.editions import DEFAULT_EDITION, EDITIONS, FIRST_EDITION
from margin_admin.errors import Fault, Refusal, listed, refuse_if, suggestion
from margin_admin.tables.formats.text import word
from margin_admin.tables.formats.toml import read_toml
from members.terms import DIVISIONS
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.rules.declarations import Span
from parameters.schedules.timeline import Timeline, Version


@dataclass(frozen=True)
class Change:
    """One table of a parameters file, not yet checked against the schedule."""

    division: str
    schedule: type[Schedule]
    effective: dt.date | None
    stated: dict[str, Any]
    file: str = ""

    def version(self, before: Schedule | None, effective: dt.date | None) -> Version:
        """The version that has this change's values on top of `before`. It is refused if they are not valid."""
        where = f"{self.division.lower()}.{self.schedule.key}"
        values = self.schedule.read((before.model_dump() if before else {}) | self.stated, self.file, where)
        if isinstance(values, Span) and not effective:
            raise Refusal(Fault("This value is required.", self.file, column=f"{where}.effective"))
        if isinstance(values, Declaration) and effective and values.last_day() < effective:
            raise Refusal(Fault(f"It ends before it takes effect on {effective}.", self.file, column=where))
        if isinstance(values, Declaration) and effective:
            faults = values.faults(self.division, effective)
            refuse_if(replace(fault, file=self.file, column=f"{where}.{fault.column}") for fault in faults)
        return Version(self.division, values, effective)

    def is_in(self, timeline: Timeline) -> bool:
        """Whether the timeline has this change's values from the start."""
        values = timeline.on(self.division, dt.date.min)[self.schedule]
        return self.version(values, None).values == values


def opening() -> Timeline:
    """The values of every schedule where no edition is named: the newest edition's."""
    return edition_values(DEFAULT_EDITION)


@cache  # a page looks up the source of each value in it, and would parse the file for each
def edition_values(edition: int) -> Timeline:
    """The values of every schedule in an edition, as they are shipped."""
    if edition == FIRST_EDITION:
        return Timeline(change.version(None, None) for change in _shipped("opening.toml"))
    return amended(edition_values(FIRST_EDITION), edition_changes(edition))


def edition_changes(edition: int) -> list[Change]:
    """That edition's value of every parameter on which the editions differ."""
    editions = {year: _shipped(f"edition_{year}.toml") for year in EDITIONS if year != FIRST_EDITION}
    stated: dict[tuple[str, type[Schedule]], dict[str, Any]] = {}
    for change in chain(*editions.values()):
        first_values = edition_values(FIRST_EDITION).on(change.division, dt.date.min)[change.schedule].model_dump()
        values = stated.setdefault((change.division, change.schedule), {})
        values |= {name: first_values[name] for name in change.stated}
    for change in editions.get(edition, []):
        stated[change.division, change.schedule] |= change.stated
    return [
        Change(division, schedule, None, values, f"Edition {edition}")
        for (division, schedule), values in stated.items()
    ]


def _shipped(file: str) -> list[Change]:
    return read_changes(resources.files(__package__).joinpath(file).read_bytes(), file)


def read_parameters(content: bytes, file: str, edition: int | None = None) -> Timeline:
    """The timeline that a parameters file gives, on top of its edition, or of the newest if it has none."""
    return amended(opening(), read_changes(content, file, edition))


def amended(timeline: Timeline, changes: list[Change]) -> Timeline:
    """The timeline with what each change states holding from its date on, through any later versions too."""
    versions = list(timeline.versions)
    faults = []
    for change in sorted(changes, key=lambda change: change.effective or dt.date.min):
        try:
            versions = _with_change(versions, change)
        except Refusal as refusal:
            faults += refusal.faults
    refuse_if(dict.fromkeys(faults))
    return Timeline(versions)


def _with_change(versions: list[Version], change: Change) -> list[Version]:
    if issubclass(change.schedule, Declaration):
        return [*versions, change.version(None, change.effective)]
    start = change.effective or dt.date.min
    own = [v for v in Timeline(versions).versions if (v.division, type(v.values)) == (change.division, change.schedule)]
    before = [version for version in own if version.start <= start][-1]
    later = [change.version(version.values, version.effective) for version in own if version.start > start]
    kept = [version for version in versions if version not in own or version.start < start]
    return [*kept, change.version(before.values, change.effective), *later]


def read_changes(content: bytes, file: str, edition: int | None = None) -> list[Change]:
    """The changes that a parameters file states, after those of its edition. `edition` replaces the file's own."""
    edition = edition or edition_in(content, file)
    tables = {name: table for name, table in _document(content, file).items() if name != "edition"}
    found = list(_changes(tables, file))
    refuse_if(fault for fault in found if isinstance(fault, Fault))
    own = [change for change in found if isinstance(change, Change)]
    return edition_changes(edition) + own if edition else own


def edition_in(content: bytes, file: str) -> int | None:
    """The edition that a parameters file names, if it names one."""
    named = _document(content, file).get("edition")
    if named is None:
        return None
    if str(named) not in map(str, EDITIONS):
        remedy = f"The editions are {listed(EDITIONS)}."
        raise Refusal(Fault(f"There is no edition {named!r}.", file, column="edition", remedy=remedy))
    return int(named)


def _document(content: bytes, file: str) -> dict[str, Any]:
    if_repeated = "Give each value once. For several versions of a schedule, head each with double brackets."
    return read_toml(content, file, "Numbers take no commas, % or $.", if_repeated)


def _changes(document: dict[str, Any], file: str) -> Iterator[Change | Fault]:
    for name, tables in document.items():
        division = name.upper()
        if division not in DIVISIONS or not isinstance(tables, dict):
            remedy = suggestion(name.lower(), ["edition"]) or "Use gsd, mbsd or nscc."
            yield Fault("There is no such division.", file, column=name, remedy=remedy)
            continue
        known = schedules_of(division)
        for key, stated in tables.items():
            where = f"{name}.{key}"
            entries = stated if isinstance(stated, list) else [stated]
            if key not in known or not all(isinstance(entry, dict) for entry in entries):
                yield Fault(f"{division} has no such schedule.", file, column=where, remedy=suggestion(key, known))
                continue
            dates: list[dt.date | None] = []
            for entry in entries:
                if "edition" in entry:
                    remedy = "Move it to the top of the file, above the first table."
                    problem = "An edition is chosen for a whole file."
                    yield Fault(problem, file, column=f"{where}.edition", remedy=remedy)
                    continue
                try:
                    dates.append(_date(entry.pop("effective", None)))
                except (TypeError, ValueError):
                    yield Fault("It must be a date, such as 2026-03-02.", file, column=f"{where}.effective")
                    continue
                if dates.count(dates[-1]) > 1 and not issubclass(known[key], Declaration):
                    yield Fault(f"Two versions take effect from {dates[-1] or 'the start'}.", file, column=where)
                yield Change(division, known[key], dates[-1], _with_choices_spelt(known[key], entry), file)


def _with_choices_spelt(schedule: type[Schedule], stated: dict[str, Any]) -> dict[str, Any]:
    """The stated values with each choice spelt as the schedule has it. It may be in any case, as in a feed."""
    spelt = dict(stated)
    for name, field in schedule.model_fields.items():
        if isinstance(value := stated.get(name), str) and word(value) in get_args(field.annotation):
            spelt[name] = word(value)
    return spelt


def _date(value: Any) -> dt.date | None:
    if isinstance(value, dt.datetime) and value.time() == dt.time.min:
        return value.date()
    return value if value is None or type(value) is dt.date else dt.date.fromisoformat(value)
