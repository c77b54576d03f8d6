"""New York time, and the moment that a run or a row of a feed is for."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
NO_SUCH_TIME = "does not exist in New York, where the clocks go from 02:00 to 03:00 that night."
NOON = dt.time(12)
CLOSE = dt.time.max  # later than any time of its day
# When the clocks go back, 01:00 to 02:00 comes twice. So that times with no zone stay in order, the second of those
# hours is held within the first one's last second, with a microsecond for each of its seconds.
_END_OF_THE_FIRST_HOUR = dt.time(1, 59, 59)
_stopped = ContextVar[dt.datetime | None]("stopped", default=None)


def now() -> dt.datetime:
    """Returns the time in UTC."""
    return _stopped.get() or dt.datetime.now(dt.UTC)


@contextmanager
def stopped_at(moment: dt.datetime) -> Iterator[None]:
    """Makes `now` this moment meanwhile, in this thread, so that a past state is shown as it was then."""
    token = _stopped.set(moment)
    try:
        yield
    finally:
        _stopped.reset(token)


def today() -> dt.date:
    """Returns the date in New York."""
    return now().astimezone(NEW_YORK).date()


def in_new_york(day: dt.date, time: dt.time) -> dt.datetime:
    """Returns a New York wall-clock time in UTC, where adding minutes is right across a clock change."""
    return dt.datetime.combine(day, time, NEW_YORK).astimezone(dt.UTC)


def _comes_twice(local: dt.datetime) -> bool:
    first = local.replace(tzinfo=NEW_YORK, fold=0)
    return bool(first.dst()) and not first.replace(fold=1).dst()


@dataclass(frozen=True, order=True)
class AsOf:
    """A day's close, or a time of day in New York."""

    day: dt.date
    time: dt.time = CLOSE

    @classmethod
    def of(cls, moment: dt.datetime) -> "AsOf":
        """Returns a moment in New York's time. One with no zone is taken to be in it already."""
        if not moment.tzinfo:
            return cls(moment.date(), moment.time())
        local = moment.astimezone(NEW_YORK)
        if local.fold:
            seconds = local.minute * 60 + local.second
            return cls(local.date(), _END_OF_THE_FIRST_HOUR.replace(microsecond=seconds + 1))
        if local.time() > _END_OF_THE_FIRST_HOUR and _comes_twice(local):
            return cls(local.date(), _END_OF_THE_FIRST_HOUR)
        return cls(local.date(), local.time())

    @classmethod
    def parse(cls, text: str) -> "AsOf":
        try:
            moment = dt.datetime.fromisoformat(text.strip())
            if not 1900 <= moment.year <= 2200:
                raise ValueError
        except ValueError:
            raise ValueError(f"{text!r} is not a time. Write 2026-03-02 for a close, or 2026-03-02 09:15.") from None
        if moment.time() == dt.time.min:
            return cls(moment.date())
        as_of = cls.of(moment)
        if not as_of.exists:
            raise ValueError(f"{text!r} {NO_SUCH_TIME}")
        return as_of

    @property
    def exists(self) -> bool:
        """Whether New York's clocks ever show it. They skip an hour in March."""
        return AsOf.of(self.instant) == self

    @property
    def is_in_the_repeated_hour(self) -> bool:
        """Whether it is in the second 01:00 to 02:00 of the night when the clocks go back."""
        is_in_that_second = self.time.replace(microsecond=0) == _END_OF_THE_FIRST_HOUR
        return is_in_that_second and 0 < self.time.microsecond <= 3600 and _comes_twice(self.stamp)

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
        if self.is_in_the_repeated_hour:
            return in_new_york(self.day, _END_OF_THE_FIRST_HOUR) + dt.timedelta(seconds=self.time.microsecond)
        return in_new_york(self.day, self.time)

    @property
    def label(self) -> str:
        return f"{self.day} close" if self.is_close else str(self)

    def __str__(self) -> str:
        if self.is_close:
            return self.day.isoformat()
        if self.is_in_the_repeated_hour:
            local = self.instant.astimezone(NEW_YORK)
            return local.isoformat(" ", "seconds" if local.second else "minutes")
        return f"{self.day} {self.time:%H:%M:%S}".removesuffix(":00")
