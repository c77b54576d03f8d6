"""New York time, and the moment that a run or a row of a feed is for."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
NOON = dt.time(12)
CLOSE = dt.time.max  # later than any time of its day


def now() -> dt.datetime:
    """Returns the time in UTC."""
    return dt.datetime.now(dt.UTC)


def today() -> dt.date:
    """Returns the date in New York."""
    return now().astimezone(NEW_YORK).date()


def in_new_york(day: dt.date, time: dt.time) -> dt.datetime:
    """Returns a New York wall-clock time in UTC, where adding minutes is right across a clock change."""
    return dt.datetime.combine(day, time, NEW_YORK).astimezone(dt.UTC)


@dataclass(frozen=True, order=True)
class AsOf:
    """A day's close, or a time of day in New York."""

    day: dt.date
    time: dt.time = CLOSE

    @classmethod
    def of(cls, moment: dt.datetime) -> "AsOf":
        """Returns a moment in New York's time. One with no zone is taken to be in it already."""
        local = moment.astimezone(NEW_YORK) if moment.tzinfo else moment
        return cls(local.date(), local.time())

    @classmethod
    def parse(cls, text: str) -> "AsOf":
        try:
            moment = dt.datetime.fromisoformat(text.strip())
            if not 1900 <= moment.year <= 2200:
                raise ValueError
        except ValueError:
            raise ValueError(f"{text!r} is not a time. Write 2026-03-02 for a close, or 2026-03-02 09:15.") from None
        return cls(moment.date()) if moment.time() == dt.time.min else cls.of(moment)

    @property
    def is_close(self) -> bool:
        return self.time == CLOSE

    @property
    def stamp(self) -> dt.datetime:
        """The time as frames hold it: New York's wall clock, with no zone."""
        return dt.datetime.combine(self.day, self.time)

    @property
    def instant(self) -> dt.datetime:
        """The time in UTC."""
        return in_new_york(self.day, self.time)

    @property
    def label(self) -> str:
        return f"{self.day} close" if self.is_close else str(self)

    def __str__(self) -> str:
        if self.is_close:
            return self.day.isoformat()
        return f"{self.day} {self.time:%H:%M:%S}".removesuffix(":00")
