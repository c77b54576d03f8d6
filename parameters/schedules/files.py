"""Parameters files: each states only what differs from the versions before it."""

import datetime as dt
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, get_args

from margin_admin.errors import Fault, Refusal, refuse_if, suggestion
from margin_admin.tables.text import decode, word
from members.terms import DIVISIONS
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.declarations import Span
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
        where = f"{self.division.lower()}.{self.schedule.key}"
        values = self.schedule.read((before.model_dump() if before else {}) | self.stated, self.file, where)
        if isinstance(values, Span) and not effective:
            raise Refusal(Fault("This value is required.", self.file, column=f"{where}.effective"))
        if isinstance(values, Declaration) and effective and values.last_day() < effective:
            raise Refusal(Fault(f"It ends before it takes effect on {effective}.", self.file, column=where))
        return Version(self.division, values, effective)


@cache
def opening() -> Timeline:
    content = resources.files(__package__).joinpath("opening.toml").read_bytes()
    return Timeline(change.version(None, None) for change in read_changes(content, "opening.toml"))


def read_parameters(content: bytes, file: str) -> Timeline:
    return amended(opening(), read_changes(content, file))


def amended(timeline: Timeline, changes: list[Change]) -> Timeline:
    """The timeline with what each change states holding from its date on, through any later versions too."""
    versions, faults = list(timeline.versions), []
    for change in sorted(changes, key=lambda change: change.effective or dt.date.min):
        try:
            versions = _with(versions, change)
        except Refusal as refusal:
            faults += refusal.faults
    refuse_if(dict.fromkeys(faults))
    return Timeline(versions)


def _with(versions: list[Version], change: Change) -> list[Version]:
    if issubclass(change.schedule, Declaration):
        return [*versions, change.version(None, change.effective)]
    start = change.effective or dt.date.min
    own = [v for v in Timeline(versions).versions if (v.division, type(v.values)) == (change.division, change.schedule)]
    before = [version for version in own if version.start <= start][-1]
    later = [change.version(version.values, version.effective) for version in own if version.start > start]
    kept = [version for version in versions if version not in own or version.start < start]
    return [*kept, change.version(before.values, change.effective), *later]


def read_changes(content: bytes, file: str) -> list[Change]:
    text = re.sub(r"\r\n?", "\n", decode(content, file).decode()).replace("\N{NO-BREAK SPACE}", " ")
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Use straight quotes." if re.search("[“”‘’]", text) else "Numbers take no commas, % or $."
        raise Refusal(Fault(f"It is not valid TOML: {error}.", file, remedy=remedy)) from None
    found = list(_changes(document, file))
    refuse_if(fault for fault in found if isinstance(fault, Fault))
    return [change for change in found if isinstance(change, Change)]


def _changes(document: dict[str, Any], file: str) -> Iterator[Change | Fault]:
    for name, tables in document.items():
        division = name.upper()
        if division not in DIVISIONS or not isinstance(tables, dict):
            yield Fault("There is no such division.", file, column=name, remedy="Use gsd, mbsd or nscc.")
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
                try:
                    dates.append(_date(entry.pop("effective", None)))
                except (TypeError, ValueError):
                    yield Fault("It must be a date, such as 2026-03-02.", file, column=f"{where}.effective")
                    continue
                if dates.count(dates[-1]) > 1 and not issubclass(known[key], Declaration):
                    yield Fault(f"Two versions take effect from {dates[-1] or 'the start'}.", file, column=where)
                yield Change(division, known[key], dates[-1], _with_choices_spelt(known[key], entry), file)


def _with_choices_spelt(schedule: type[Schedule], stated: dict[str, Any]) -> dict[str, Any]:
    """A choice may be in any case, as it may in a feed."""
    spelt = dict(stated)
    for name, field in schedule.model_fields.items():
        if isinstance(value := stated.get(name), str) and word(value) in get_args(field.annotation):
            spelt[name] = word(value)
    return spelt


def _date(value: Any) -> dt.date | None:
    if isinstance(value, dt.datetime) and value.time() == dt.time.min:
        return value.date()
    return value if value is None or type(value) is dt.date else dt.date.fromisoformat(value)
