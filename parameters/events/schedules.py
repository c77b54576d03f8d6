"""The events of one division's schedule, each with all its versions that are in force or to come."""

import datetime as dt
import zlib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any

from rest_framework import serializers

from margin_admin import clock
from margin_admin.api.serializers import Shape
from margin_admin.changes import writing
from margin_admin.changes.keeping import KEPT
from margin_admin.changes.models import EVERY_MEMBER, Change
from margin_admin.changes.resources import UPDATED, Resource, State, as_text
from margin_admin.governance.audit import locked
from margin_admin.governance.roles import Power
from members.terms import DIVISIONS
from parameters import versions
from parameters.api import Schedules, ScheduleShape, version_as_published, version_in_full
from parameters.models import ScheduleVersion
from parameters.public.published import published_versions
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.timeline import Version

Origin = ScheduleVersion.Origin
_DAY = dt.timedelta(days=1)
_Shown = tuple[Version, dict[str, Any]]  # with what `ScheduleShape` takes


class ScheduleLine(Shape):
    division = serializers.CharField()
    schedule = serializers.CharField()
    in_force = ScheduleShape(many=True, help_text="One version; or any number of a declaration, such as a waiver.")
    announced = ScheduleShape(many=True, help_text="Those that take effect on a later day.")


def _key(division: str, schedule: str) -> int:
    """A schedule has no row of its own, so its events are filed under a number that is made from its name."""
    return zlib.crc32(f"{division} {schedule}".encode())


def _schedules_of(stored: Iterable[ScheduleVersion]) -> set[int]:
    """A store has its opening values before it has any reader."""
    return {_key(each.division, each.schedule) for each in stored if each.origin != Origin.OPENING}


class ScheduleEvents(Resource):
    name = "schedule"
    view = Schedules
    verbs = {
        "announced": "It has a new version, for a later day.",
        "withdrawn": "A version that was announced will not take effect.",
        "took_effect": "A version has come into force.",
        "ended": "A declaration is in force no longer.",
        UPDATED: "Anything else has changed, such as a declaration's last day.",
    }
    depends_on = {ScheduleVersion: lambda keys: _schedules_of(ScheduleVersion.objects.filter(pk__in=keys))}
    grows_with = {ScheduleVersion: _schedules_of}

    @property
    def model(self) -> None:
        return None

    @property
    def readers(self) -> Collection[Power]:
        return (Power.VIEW,)

    @cached_property
    def serializer(self) -> ScheduleLine:
        return ScheduleLine()

    def shown(self, division: str, line: list[ScheduleVersion]) -> list[_Shown]:
        """Returns the versions of a schedule that its readers see, in date order."""
        shown = []
        for each in line:
            notice = each.notice.reference if each.notice else None
            shown.append((each.version, version_in_full(each.version, notice)))
        return shown

    def states(self, keys: Collection[int]) -> dict[int, str]:
        names = {_key(division, name): (division, name) for division in DIVISIONS for name in schedules_of(division)}
        return {key: self._state(*names[key]) for key in keys}

    def _state(self, division: str, name: str) -> str:
        today = clock.today()
        line = [each for each in versions.line_of(division, name) if _last_day(each.version.values) >= today]
        shown = self.shown(division, line)
        in_force = [data for version, data in shown if version.start <= today]
        announced = [data for version, data in shown if version.start > today]
        if not _is_a_declaration(division, name):
            in_force = in_force[-1:]
        whole = {"division": division, "schedule": name, "in_force": in_force, "announced": announced}
        return as_text(self.serializer.to_representation(whole))

    def audiences(self, keys: Collection[int]) -> dict[int, str]:
        return {}

    def happened(self, before: State | None, after: State) -> Iterator[str]:
        assert before
        came_into_force = _versions(after["in_force"]) - _versions(before["in_force"])
        if _versions(after["announced"]) - _versions(before["announced"]):
            yield "announced"
        if _versions(before["announced"]) - _versions(after["announced"]) - came_into_force:
            yield "withdrawn"
        if came_into_force:
            yield "took_effect"
        has_lost_one = _versions(before["in_force"]) - _versions(after["in_force"])
        if has_lost_one and _is_a_declaration(after["division"], after["schedule"]):
            yield "ended"


class PublishedScheduleEvents(ScheduleEvents):
    """Its state holds only what is published, so a confidential change is not even an event."""

    name = "published_schedule"

    @property
    def readers(self) -> Collection[Power]:
        return self.view.readers

    def shown(self, division: str, line: list[ScheduleVersion]) -> list[_Shown]:
        return [
            (Version(division, each.values, each.effective), version_as_published(division, each))
            for each in published_versions(line)
        ]

    def audiences(self, keys: Collection[int]) -> dict[int, str]:
        return dict.fromkeys(keys, EVERY_MEMBER)


def _is_a_declaration(division: str, schedule: str) -> bool:
    return issubclass(schedules_of(division)[schedule], Declaration)


def _last_day(values: Schedule) -> dt.date:
    return values.last_day() if isinstance(values, Declaration) else dt.date.max


def _versions(shown: list[State]) -> Counter[tuple[str, str]]:
    """Tells versions apart by what an early end does not change."""
    return Counter((each["effective"], each["notice"]) for each in shown)


def announce_turns() -> None:
    """Gives a schedule its events once a day has come on which a version starts, or by which one has ended."""
    if not _unannounced_turns():
        return
    with locked():
        for key, (day, verb) in _unannounced_turns().items():
            with clock.stopped_at(_start_of(day - _DAY)):  # they are compared with how they stood the day before
                writing.note(PublishedScheduleEvents.name, [key])
                writing.announce(f"{ScheduleEvents.name}.{verb}", [key])


def _unannounced_turns() -> dict[int, tuple[dt.date, str]]:
    """Returns the day and verb of each schedule's latest turn, if it has had no such event since."""
    today = clock.today()
    earliest = today - KEPT + 2 * _DAY  # the event of an older one may have been deleted
    turns = []
    for stored in versions.standing().exclude(origin=Origin.OPENING):
        days = {"took_effect": stored.version.start}
        if (last_day := _last_day(stored.version.values)) < today:
            days["ended"] = last_day + _DAY
        for verb, day in days.items():
            if earliest <= day <= today and stored.created_at < _start_of(day):  # or storing it was the event
                turns.append((day, _key(stored.division, stored.schedule), verb))
    latest = {key: (day, verb) for day, key, verb in sorted(turns)}
    return {key: (day, verb) for key, (day, verb) in latest.items() if not _has_turned_since(key, day)}


def _has_turned_since(key: int, day: dt.date) -> bool:
    """Only the events' times have an index, and the one that is wanted is among the first of its day."""
    since = Change.objects.filter(at__gte=_start_of(day)).order_by("at")
    return bool(since.filter(key=key, type__in=["schedule.took_effect", "schedule.ended"]).first())


def _start_of(day: dt.date) -> dt.datetime:
    return clock.in_new_york(day, dt.time.min)
