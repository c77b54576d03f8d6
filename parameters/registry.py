"""The kinds of request, the scheduled step and the endpoints for schedules, editions, notices and calendars."""

from margin_admin.api.public import add_public_endpoint
from margin_admin.api.router import add_endpoint
from margin_admin.api.trail import AMOUNTS, Amounts
from margin_admin.jobs.queue import TICK_STEPS
from parameters.adoption import lapse_if_outdated
from parameters.api import Notices, Schedules
from parameters.proposing_api.calendars import Closures
from parameters.proposing_api.editions import Adoptions
from parameters.proposing_api.notices import NoticeDrafts
from parameters.proposing_api.schedules import ParameterChanges, ScheduleVersions
from parameters.public.api import PublicCalendar, PublicNotices, PublicSchedules
from parameters.requests import Adoption, CalendarChange, Closing, FreeStandingNotice, NewVersion
from parameters.schedules import SCHEDULES
from parameters.schedules.typed import names_in_dollars

REQUESTS = (NewVersion, Adoption, Closing, FreeStandingNotice, CalendarChange)

TICK_STEPS.append(lapse_if_outdated)

add_endpoint("schedules", Schedules)
add_endpoint("notices", Notices)
add_endpoint("parameter-changes", ParameterChanges)
add_endpoint("schedule-versions", ScheduleVersions)
add_endpoint("notice-drafts", NoticeDrafts)
add_endpoint("closures", Closures)
add_endpoint("adoptions", Adoptions)
add_public_endpoint("schedules", PublicSchedules)
add_public_endpoint("calendar", PublicCalendar)
add_public_endpoint("notices", PublicNotices)

AMOUNTS.append(Amounts({name for schedule in SCHEDULES for name in names_in_dollars(schedule)}))
