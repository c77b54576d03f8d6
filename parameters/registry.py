"""The kinds of request, the scheduled steps, endpoints and events for schedules, editions, notices and calendars."""

from margin_admin.api.public import add_public_endpoint
from margin_admin.api.router import add_endpoint
from margin_admin.api.trail import AMOUNTS, Amounts
from margin_admin.changes.writing import follow
from margin_admin.jobs.queue import TICK_STEPS
from parameters.adoption import lapse_if_outdated
from parameters.api import Notices, Schedules
from parameters.events.notices import NoticeEvents
from parameters.events.schedules import PublishedScheduleEvents, ScheduleEvents, announce_turns
from parameters.proposing_api.calendars import Closures
from parameters.proposing_api.editions import Adoptions
from parameters.proposing_api.notices import NoticeDrafts
from parameters.proposing_api.schedules import ParameterChanges, ScheduleVersions
from parameters.public.api import PublicCalendar, PublicNotices, PublicSchedules
from parameters.requests import Adoption, CalendarChange, Closing, FreeStandingNotice, NewVersion
from parameters.schedules import SCHEDULES
from parameters.schedules.typed import names_in_dollars

REQUESTS = (NewVersion, Adoption, Closing, FreeStandingNotice, CalendarChange)

TICK_STEPS.extend([lapse_if_outdated, announce_turns])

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

follow(NoticeEvents())
follow(ScheduleEvents())
follow(PublishedScheduleEvents())
