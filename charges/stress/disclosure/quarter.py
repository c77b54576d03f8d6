"""A calendar quarter, such as 2026Q3, and its dates."""

import datetime as dt
import re
from dataclasses import dataclass

from charges.engine.dates import add_years
from margin_admin.errors import Refusal

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True, order=True)
class Quarter:
    year: int
    number: int

    @classmethod
    def of(cls, day: dt.date) -> "Quarter":
        return cls(day.year, (day.month + 2) // 3)

    @classmethod
    def named(cls, name: str) -> "Quarter":
        if not (found := re.fullmatch(r"((?:19|20|21)[0-9]{2})Q([1-4])", name)):
            raise Refusal(f"{name!r} is not a quarter. Give one such as 2026Q3.")
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.year}Q{self.number}"

    @property
    def first(self) -> dt.date:
        return dt.date(self.year, self.number * 3 - 2, 1)

    @property
    def last(self) -> dt.date:
        return Quarter.of(self.first + 100 * _DAY).first - _DAY

    @property
    def year_from(self) -> dt.date:
        """The first day of the twelve months that end with it."""
        return add_years(self.last + _DAY, -1)
