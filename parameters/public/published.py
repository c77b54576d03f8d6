"""What is published of a division's schedules. Every public page and file is made from this alone."""

import datetime as dt
from dataclasses import dataclass, field
from typing import Any

from django.conf import settings
from django.db.models import QuerySet

from parameters import versions
from parameters.calendars import closures
from parameters.calendars.business_days import SpecialDay, market_of
from parameters.models import Notice, ScheduleVersion
from parameters.schedules import schedules_of
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import differences, fields_of, published


@dataclass(frozen=True)
class PublishedVersion:
    """A version in which something published changed. One that changed only what is confidential leaves no trace."""

    values: Schedule
    effective: dt.date | None
    notice: Notice | None
    changes: list[tuple[str, str, str]]
    closing_notice: Notice | None = None

    def as_json(self) -> dict[str, Any]:
        return {
            "schedule": self.values.key,
            "title": self.values.title,
            "effective": self.effective,
            "notice": self.notice and self.notice.reference,
            "values": published(self.values),
        }


@dataclass
class Published:
    division: str
    day: dt.date
    calendar: list[SpecialDay]
    in_force: list[PublishedVersion] = field(default_factory=list)
    announced: list[PublishedVersion] = field(default_factory=list)
    history: list[PublishedVersion] = field(default_factory=list)

    @property
    def past(self) -> list[PublishedVersion]:
        return [version for version in self.history if version not in self.in_force]

    def as_json(self) -> dict[str, Any]:
        return {
            "clearing_house": settings.CLEARING_HOUSE_NAME,
            "division": self.division,
            "date": self.day,
            "in_force": [each.as_json() for each in self.in_force],
            "announced": [each.as_json() for each in self.announced],
            "history": [each.as_json() for each in self.history],
            "calendar": [closures.as_json(day) for day in self.calendar],
        }


def published_notices() -> QuerySet[Notice]:
    """The notices that anyone may read. That is all of them: a draft lives in its request."""
    return Notice.objects.all()


def published_on(division: str, day: dt.date) -> Published:
    """A division's published versions as they stand on a day, with that year's special days and the next few."""
    calendar = closures.calendar_of(market_of(division))
    coming = [each for year in (day.year, day.year + 1) for each in calendar.special_days(year)]
    shown = [each for each in coming if each.day.year == day.year or (each.day - day).days < 120]
    found = Published(division, day, shown)
    for key, schedule in schedules_of(division).items():
        if not fields_of(schedule, published_only=True):
            continue
        line = published_versions(versions.line_of(division, key))
        started = [each for each in line if (each.effective or dt.date.min) <= day]
        if issubclass(schedule, Declaration):
            current = [
                each for each in started if isinstance(each.values, Declaration) and day <= each.values.last_day()
            ]
        else:
            current = started[-1:]
        found.in_force += current
        found.announced += line[len(started) :]
        found.history += started
    return found


def published_versions(line: list[ScheduleVersion]) -> list[PublishedVersion]:
    """What is published of one schedule's versions, which are given in date order."""
    found: list[PublishedVersion] = []
    for stored in line:
        values = stored.version.values
        old = found[-1].values if found and not isinstance(values, Declaration) else None
        if changes := differences(old, values, published_only=True):
            found.append(PublishedVersion(values, stored.effective, stored.notice, changes, stored.closing_notice))
    return found
