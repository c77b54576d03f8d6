"""How soon a change can take effect."""

import datetime as dt

from parameters.calendars.business_days import Calendar
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import differences


def notice_days(old: Schedule | None, new: Schedule) -> int:
    """Business Days of notice. None is owed for a change to what is not published."""
    if not differences(old, new, published_only=True):
        return 0
    if getattr(old, "method", None) != getattr(new, "method", None):
        return max(new.notice_days, 1)
    return new.notice_days


def earliest(schedule: type[Schedule], days: int, approved_on: dt.date, calendar: Calendar) -> dt.date:
    if issubclass(schedule, Declaration) and schedule.starts_on_approval:
        return approved_on
    return calendar.shift(approved_on, days) if days else approved_on + dt.timedelta(days=1)
