"""The kinds of request, and the endpoints, for schedules, notices and calendars."""

from margin_admin.api.router import add_endpoint
from parameters.api import Notices, Schedules
from parameters.requests import CalendarChange, Closing, FreeStandingNotice, NewVersion

REQUESTS = (NewVersion, Closing, FreeStandingNotice, CalendarChange)

add_endpoint("schedules", Schedules)
add_endpoint("notices", Notices)
