"""What every schedule is made of: values that know their unit, bounds, source and audience."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from margin_admin.errors import Fault, Refusal, suggestion
from margin_admin.units import Unit, show

REPO_FILING = "SR-FICC-2022-005"
MLA_FILING = "SR-FICC-2023-012"
INTRADAY_FILING = "SR-FICC-2025-005"
HIGHER_OF_FILING = "SR-FICC-2026-003"
GAP_RISK_FILING = "SR-NSCC-2026-008"

OFF = "none"  # the method that charges nothing
LARGEST = 1e13  # keeps every amount, in cents, inside a 64-bit integer
_WANTED = {  # by pydantic's type of error, where its own words are a programmer's
    "float_parsing": "It must be a number",
    "int_parsing": "It must be a whole number",
    "int_from_float": "It must be a whole number",
    "bool_parsing": "It must be true or false",
    "tuple_type": "It must be a list, in square brackets",
    "string_too_short": "It must have some text",
}


@dataclass(frozen=True)
class About:
    """What is known of a parameter besides its value: its label, unit, source, audience and bounds."""

    label: str
    unit: Unit = Unit.TEXT
    help: str = ""
    filing: str = ""  # the SEC file number that states the opening value; blank for an illustrative one
    published: bool = False
    at_least: float | None = 0
    at_most: float | None = LARGEST
    above: float | None = None
    below: float | None = None
    bound_filing: str = ""  # the filing that sets the bound, if one does

    def broken_bound(self, value: float) -> str:
        """A sentence that says which bound the value breaks, or blank if it breaks none."""
        for words, bound, holds in (
            ("above", self.above, self.above is None or value > self.above),
            ("below", self.below, self.below is None or value < self.below),
            ("at least", self.at_least, self.at_least is None or value >= self.at_least),
            ("at most", self.at_most, self.at_most is None or value <= self.at_most),
        ):
            if not holds:
                cited = f" ({self.bound_filing})" if self.bound_filing else ""
                return f"{self.label} must be {words} {show(bound, self.unit)}{cited}, not {show(value, self.unit)}."
        return ""


class Values(BaseModel):
    """A schedule, or one row of a table inside one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def about(cls, field: str) -> About:
        return next(note for note in cls.model_fields[field].metadata if isinstance(note, About))

    @property
    def row_name(self) -> str:
        first = next(iter(type(self).model_fields))
        return f"{self.about(first).label} {show(getattr(self, first), self.about(first).unit)}"

    @property
    def row_key(self) -> str:
        """What tells a row from the others of its table, for programs."""
        return str(getattr(self, next(iter(type(self).model_fields))))

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_as_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.about(str(info.field_name)).unit != Unit.TEXT:
            raise ValueError("It must be a number, not true or false.")
        return value

    @field_validator("*")
    @classmethod
    def _within_bounds(cls, value: Any, info: ValidationInfo) -> Any:
        about = cls.about(str(info.field_name))
        for number in value.values() if isinstance(value, dict) else [value]:
            if type(number) in (int, float) and (broken := about.broken_bound(number)):
                raise ValueError(broken)
        return value


class Schedule(Values):
    """One rule's parameters."""

    key: ClassVar[str]
    title: ClassVar[str]
    divisions: ClassVar[tuple[str, ...]]
    notice_days: ClassVar[int] = 0  # Business Days of notice for a change to a published value
    reviewed_yearly: ClassVar[bool] = False

    @classmethod
    def read(cls, values: dict[str, Any], file: str = "", where: str = "") -> "Schedule":
        """The schedule with these values, or a refusal that lists every fault in them."""
        try:
            return cls.model_validate(values)
        except ValidationError as invalid:
            errors = invalid.errors()
            # A misspelt name is also reported as a missing one; say it once.
            missing = [str(error["loc"][-1]) for error in errors if error["type"] == "missing"]
            raise Refusal(*(_fault(error, [*cls.model_fields, *missing], file, where) for error in errors)) from None


class Switched(Schedule):
    """The schedule of a charge that is added after edition 2026. It opens with the method `none`.

    A change of method needs approval and a notice, so an upgrade cannot start the charge by itself.
    """

    notice_days = 1

    method: str


class Declaration(Schedule):
    """An entry that stands by itself for a span of dates. Several can hold at once."""

    starts_on_approval: ClassVar[bool] = True  # whether it may hold on the very day that it is approved

    def last_day(self) -> dt.date:
        raise NotImplementedError

    def faults(self, division: str, effective: dt.date) -> Iterable[Fault]:
        """What is wrong with it in that division from that date, beyond what its values alone show."""
        return ()


def _fault(error: Any, names: list[str], file: str, where: str) -> Fault:
    path = ".".join(([where] if where else []) + [str(p + 1) if isinstance(p, int) else p for p in error["loc"]])
    if error["type"] == "extra_forbidden":
        return Fault("There is no such parameter.", file, column=path, remedy=suggestion(str(error["loc"][-1]), names))
    if error["type"] == "missing":
        return Fault("This value is required.", file, column=path)
    if error["type"] == "value_error":
        return Fault(str(error["ctx"]["error"]), file, column=path)
    given = error["input"]
    wanted = _WANTED.get(error["type"], error["msg"].replace("Input should", "It must"))
    is_a_percentage = error["type"] == "float_parsing" and "%" in given
    remedy = "Write a percentage as a fraction: 0.8 for 80%." if is_a_percentage else ""
    return Fault(f"{wanted}, not {given!r}.", file, column=path, value=str(given), remedy=remedy)
