"""What a column of a table is expected to hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any

import polars as pl

from margin_admin.tables.formats.text import heading


class Kind(Enum):
    CODE = "an identifier"
    SECURITY = "a security's identifier"
    TEXT = "text"
    EMAIL = "an email address"
    WORD = "a word"
    CHOICE = "a choice"
    FLAG = "yes or no"
    DATE = "a date"
    AS_OF = "a date, or a date and time"
    AMOUNT = "an amount"  # usually large and whole, so that 1,250 is a thousand and more
    NUMBER = "a number"
    WHOLE = "a whole number"
    PRICE = "a price"
    PERCENT = "a percentage"
    FRACTION = "a fraction"
    RATIO = "a ratio"  # a number, or two as in 1:10


NUMERIC = {Kind.AMOUNT, Kind.NUMBER, Kind.WHOLE, Kind.PRICE, Kind.PERCENT, Kind.FRACTION, Kind.RATIO}
_TYPES = {Kind.FLAG: pl.Boolean(), Kind.DATE: pl.Date(), Kind.AS_OF: pl.Datetime("us"), Kind.WHOLE: pl.Int64()}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    help: str = ""
    required: bool = True
    synonyms: str = ""  # other headers for it, separated by commas, the likeliest first
    choices: Mapping[str, str] = field(default_factory=dict)  # each spelling, and what it means
    default: Any = None
    at_least: float = -1e15
    at_most: float = 1e15
    positive: bool = False
    may_be_open: bool = False  # an end date that may be OPEN, which is read as `dates.NO_END`
    may_be_blank: bool = False  # a required column whose cells are not
    is_verbatim: bool = False  # text that an outsider wrote, which must not be able to get the file refused

    @property
    def dtype(self) -> pl.DataType:
        return _TYPES.get(self.kind, pl.Float64() if self.kind in NUMERIC else pl.String())

    @cached_property  # asked for each of a file's first 60 rows, for every feed
    def headings(self) -> list[str]:
        """The headers that name this column, the likeliest first."""
        return [heading(each) for each in (self.name, *self.synonyms.split(",")) if each]
