from parameters.admin import calendar, notices, proposing, schedules

__all__ = ["calendar", "notices", "proposing", "schedules"]
