"""Dated versions of the schedules, calendars, Important Notices and the public pages."""
