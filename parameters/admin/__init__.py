"""The staff's pages."""

from parameters.admin import calendar, notices, proposing, schedules
