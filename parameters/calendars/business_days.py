"""Business Days and early closes: the published holidays, with the changes that staff have made."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from members.terms import NSCC

MARKETS = {"bond": "US bond market (GSD, MBSD)", "equity": "NYSE (NSCC)"}
_DAY = dt.timedelta(days=1)


def market_of(division: str) -> str:
    """The market whose calendar a division follows."""
    return "equity" if division == NSCC else "bond"


@dataclass(frozen=True)
class SpecialDay:
    """A closure, an early close, or (open, with no time) a published holiday that is worked in full."""

    day: dt.date
    name: str
    closed: bool
    closes_at: dt.time | None = None


_Years = dict[int, dict[dt.date, SpecialDay]]


class Calendar:
    """One market's Business Days. `published` fixes some years' holidays, and others join it as they are read."""

    def __init__(self, market: str, changes: Iterable[SpecialDay] = (), published: _Years | None = None) -> None:
        self.market = market
        self.changes = {change.day: change for change in changes}
        self.published = dict(published or {})
        self._is_open: dict[dt.date, bool] = {}

    def _published_in(self, year: int) -> dict[dt.date, SpecialDay]:
        if year not in self.published:
            self.published[year] = _published(self.market, year)
        return self.published[year]

    def special(self, day: dt.date) -> SpecialDay | None:
        """The staff's change for a day, or else its published holiday or early close."""
        return self.changes.get(day) or self._published_in(day.year).get(day)

    def special_days(self, year: int) -> list[SpecialDay]:
        """A year's closures and early closes, in order."""
        days = self._published_in(year) | {day: c for day, c in self.changes.items() if day.year == year}
        return [days[day] for day in sorted(days) if days[day].closed or days[day].closes_at]

    def is_business_day(self, day: dt.date) -> bool:
        if day not in self._is_open:
            special = self.special(day)
            self._is_open[day] = day.weekday() < 5 and not (special and special.closed)
        return self._is_open[day]

    def early_close(self, day: dt.date) -> dt.time | None:
        special = self.special(day)
        return special.closes_at if special else None

    def shift(self, day: dt.date, business_days: int) -> dt.date:
        """The nth Business Day after `day`, or before it for a negative n."""
        step = _DAY if business_days > 0 else -_DAY
        for _ in range(abs(business_days)):
            day += step
            while not self.is_business_day(day):
                day += step
        return day

    def business_days(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """The Business Days from `first` to `last`, both included."""
        days = (first + n * _DAY for n in range((last - first).days + 1))
        return [day for day in days if self.is_business_day(day)]

    def is_month_end(self, day: dt.date) -> bool:
        return self.is_business_day(day) and self.shift(day, 1).month != day.month

    def closure_after(self, day: dt.date) -> SpecialDay | None:
        """A day before the next Business Day that the staff have closed, though the market is open."""
        for offset in range(1, (self.shift(day, 1) - day).days):
            closed = day + offset * _DAY
            published = self._published_in(closed.year).get(closed)
            if closed in self.changes and closed.weekday() < 5 and not (published and published.closed):
                return self.changes[closed]
        return None

    def holiday_after(self, day: dt.date) -> SpecialDay | None:
        """The weekday holiday that comes before the next Business Day, if one does."""
        weekday = day + _DAY
        while weekday.weekday() > 4:
            weekday += _DAY
        return None if self.is_business_day(weekday) else self.special(weekday)


@cache  # a calendar is made for each page and run, and the library is slow to list a year
def _published(market: str, year: int) -> dict[dt.date, SpecialDay]:
    import holidays

    def listing(category: str) -> Iterable[tuple[dt.date, str]]:
        code = {"bond": "XSIF", "equity": "NYSE"}[market]
        return holidays.financial_holidays(code, years=year, categories=(category,), language="en_US").items()

    days = {}
    for day, name in listing("half_day"):
        # The library gives the hour only inside the name.
        if found := re.search(r"\(markets close at (\d+):(\d+)\s*([ap])m\)", name):
            hour = int(found[1]) % 12 + (12 if found[3] == "p" else 0)
            days[day] = SpecialDay(day, name[: found.start()].strip(), False, dt.time(hour, int(found[2])))
    days |= {day: SpecialDay(day, name, True) for day, name in listing("public")}
    return {day: special for day, special in days.items() if day.weekday() < 5}
