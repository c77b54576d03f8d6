"""The staff's pages for schedules, notices and calendars."""

from parameters.admin import calendar, notices, proposing, schedules
