"""The yearly review of the schedules that must have one."""

import datetime as dt
from dataclasses import dataclass

from django.db.models import Max, Min

from margin_admin.clock import AsOf, today
from margin_admin.errors import Refusal
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from members.terms import DIVISIONS
from parameters.models import Review, ScheduleVersion
from parameters.schedules import schedules_of
from parameters.schedules.base import Schedule

_YEAR, _WARNING = dt.timedelta(days=365), dt.timedelta(days=30)


@dataclass(frozen=True)
class Standing:
    division: str
    schedule: type[Schedule]
    last: dt.date | None
    due: dt.date | None  # a year from the last review, or from the opening of the store

    def falls_due(self, day: dt.date) -> bool:
        """Whether a review is overdue on that day, or due within 30 days of it."""
        return bool(self.due and self.due <= day + _WARNING)


def standings(day: dt.date) -> dict[tuple[str, str], Standing]:
    """When each schedule was last reviewed and is next due, as of a day, by division and key."""
    reviews = Review.objects.filter(day__lte=day).values_list("division", "schedule").annotate(Max("day")).order_by()
    last = {(division, key): reviewed for division, key, reviewed in reviews}
    opened = AsOf.of(ScheduleVersion.objects.aggregate(first=Min("created_at"))["first"]).day
    found = {}
    for division in DIVISIONS:
        for key, schedule in schedules_of(division).items():
            reviewed = last.get((division, key))
            due = (reviewed or opened) + _YEAR if schedule.reviewed_yearly else None
            found[division, key] = Standing(division, schedule, reviewed, due)
    return found


@locked()
def record_review(by: User, division: str, schedule: str, finding: str) -> Review:
    """Records that a schedule was reviewed today, with the reviewer's finding."""
    require(by, Power.ACT)
    if not finding.strip():
        raise Refusal("A review needs a written finding.")
    review = Review.objects.create(division=division, schedule=schedule, reviewer=by, finding=finding, day=today())
    record(by, "schedule.reviewed", review, finding)
    return review
