"""How soon a change can take effect."""

import datetime as dt

from parameters.calendars.business_days import Calendar
from parameters.schedules.base import Declaration, Schedule
from parameters.schedules.display import differences


def notice_days(old: Schedule | None, new: Schedule) -> int:
    """The Business Days of notice that a change needs: none, if nothing that is published changes."""
    if not differences(old, new, published_only=True):
        return 0
    if getattr(old, "method", None) != getattr(new, "method", None):
        return max(new.notice_days, 1)
    return new.notice_days


def earliest(schedule: type[Schedule], days: int, approved_on: dt.date, calendar: Calendar) -> dt.date:
    """The first day on which a change can hold, given the day of its approval and its Business Days of notice."""
    if issubclass(schedule, Declaration) and schedule.starts_on_approval:
        return approved_on
    return calendar.shift(approved_on, days) if days else approved_on + dt.timedelta(days=1)
