"""The days on which Fedwire moves money. They are not the Business Days: the NYSE trades on Columbus Day."""

import datetime as dt
from functools import cache

from margin_admin.clock import NEW_YORK, in_new_york


def is_open(day: dt.date) -> bool:
    """Says whether a wire can be sent on this day."""
    return day.weekday() < 5 and day not in _holidays(day.year)


def on_an_open_day(moment: dt.datetime) -> dt.datetime:
    """Returns the moment itself; or if Fedwire is shut that day, the same New York time on the next open day."""
    local = moment.astimezone(NEW_YORK)
    day = local.date()
    if is_open(day):
        return moment
    while not is_open(day):
        day += dt.timedelta(days=1)
    return in_new_york(day, local.time())


@cache  # every deadline asks, and the library is slow to list a year
def _holidays(year: int) -> frozenset[dt.date]:
    import holidays

    return frozenset(holidays.financial_holidays("XFED", years=year))
