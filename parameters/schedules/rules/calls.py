"""When cycles start and calls fall due, and how large a relief or a return needs a senior approver."""

import datetime as dt
from typing import Annotated

from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters.calendars.business_days import Calendar
from parameters.schedules.base import INTRADAY_FILING, About, Schedule


class Calls(Schedule):
    key = "calls"
    title = "Cycles, calls and relief"
    divisions = DIVISIONS

    close_starts: Annotated[
        dt.time, About("Close cycle starts", help="Or at an early close; and once its files are in.")
    ]
    late_minutes: Annotated[
        int, About("A cycle is late after", Unit.MINUTES, "Staff are then alerted to its missing files.", at_most=1440)
    ]
    start_of_day_deadline: Annotated[dt.time, About("Start-of-day deadline")]
    noon_deadline: Annotated[dt.time, About("Noon deadline", help="Only GSD has a noon cycle.")]
    pay_minutes: Annotated[
        int, About("Time to pay", Unit.MINUTES, "No call has less notice.", INTRADAY_FILING, at_least=1, at_most=1440)
    ]
    review_minutes: Annotated[int, About("Review", Unit.MINUTES, "Before an intraday call is sent.", at_most=1440)]
    hold_minutes: Annotated[
        int,
        About("Longest hold", Unit.MINUTES, "By requests and reruns together, from when it was raised.", at_most=1440),
    ]
    senior_threshold: Annotated[
        float,
        About("Senior approval from", Unit.DOLLARS, "Of all the relief on a call, or all that is extended or lowered."),
    ]
    senior_returns: Annotated[
        float,
        About("Senior approval of returns from", Unit.DOLLARS, "Of all that is returned to one member in a day."),
    ] = 50_000_000.0

    def close_due(self, day: dt.date, calendar: Calendar) -> dt.time:
        """When the day's close cycle starts: at its usual time, or at an early close if that is sooner."""
        return min(self.close_starts, calendar.early_close(day) or self.close_starts)
