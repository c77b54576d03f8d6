"""Date arithmetic for the charges that look back: the backtest window, and weights by age."""

import datetime as dt

from parameters.calendars.business_days import Calendar

_DAY = dt.timedelta(days=1)


def add_years(day: dt.date, years: int) -> dt.date:
    """The same date so many years on. 29 February always becomes the 28th."""
    return day.replace(year=day.year + years, day=min(day.day, 28) if day.month == 2 else day.day)


def backtest_window(day: dt.date) -> tuple[dt.date, dt.date]:
    """The first and last days of the 12 whole calendar months before this day's."""
    month = day.replace(day=1)
    return add_years(month, -1), month - _DAY


def remembered_since(day: dt.date) -> dt.date:
    """The earliest date that any charge of a run on that day looks back to."""
    return min(backtest_window(day)[0], day - dt.timedelta(days=380))


def weights_by_age(calendar: Calendar, day: dt.date, business_days: int, decay: float) -> dict[dt.date, float]:
    """decay^age for each date of the last so many Business Days; `day` has age 0."""
    weights, age = {}, 0
    while age < business_days:
        weights[day] = decay**age
        day -= _DAY
        age += calendar.is_business_day(day)
    return weights
