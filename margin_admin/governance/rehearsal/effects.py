"""What a rehearsal found: each figure that approval would change, and what stands in its way."""

import datetime as dt
import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from decimal import Decimal
from enum import StrEnum
from typing import Any

Value = Decimal | dt.datetime | str | None  # None where there is none: the call is new, or nothing is on record


class What(StrEnum):
    """The figures that can change, in the order in which they are listed. All but two are dollars."""

    REQUIREMENT = "requirement"  # of an account, by its last cycle or its next
    CALL = "call"  # what is owed on it
    PAID = "paid"  # on a call
    LOWERED = "lowered"  # what corrections have taken off a call
    LOWERING = "lowering"  # what more would come off a call, once its suspects are settled
    STATUS = "status"  # of a call, as a word
    DEADLINE = "deadline"  # of a call, as a time
    HELD = "held"  # by an account
    SET_ASIDE = "set_aside"  # of what an account has deposited, to be returned
    NEXT_CHECK = "next_check"  # what a check would charge an account just now, or under a later day's parameters
    WORTH = "worth"  # what an account's deposit counts for, under a later day's parameters
    SHORTFALL = "shortfall"  # of that deposit, in total or in cash or Treasuries


@dataclass(frozen=True)
class Change:
    """One figure, before and after approval."""

    what: str
    subject: str  # in words
    key: str  # an account's code or a call's id. A call that approval would raise has no id yet, and starts "new"
    member: str
    account: str
    before: Value
    after: Value
    when: dt.date | None = None  # None is at once. A date is the next cycle from that day
    is_visible_to_member: bool = False

    @property
    def call_id(self) -> int | None:
        """The id of the call that it changes, or None if approval would raise that call."""
        return int(self.key) if self.key.isdigit() else None

    def as_json(self) -> dict[str, Any]:
        written = {name: _written(getattr(self, name)) for name in ("before", "after", "when")}
        return vars(self) | written | {"what": str(self.what)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Change":
        fields = dict(stored)
        for name in ("before", "after"):
            fields[name] = _read(stored["what"], stored[name])
        fields["when"] = stored["when"] and dt.date.fromisoformat(stored["when"])
        return cls(**fields)


@dataclass(frozen=True)
class Effects:
    """All that one rehearsal found."""

    changes: list[Change] = field(default_factory=list)
    replaces: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)  # that it would add to a run. Any of these refuses the request
    obstacles: list[str] = field(default_factory=list)  # why it could not be approved just now, and so was not tried
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        object.__setattr__(self, "changes", sorted(self.changes, key=_place))

    def __add__(self, other: "Effects") -> "Effects":
        return Effects(**{name: own + getattr(other, name) for name, own in vars(self).items()})

    def of(self, what: str) -> list[Change]:
        """Returns the changes to one kind of figure."""
        return [change for change in self.changes if change.what == what]

    def as_json(self) -> dict[str, Any]:
        return asdict(replace(self, changes=[])) | {"changes": [change.as_json() for change in self.changes]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Effects":
        fields = dict(stored)
        fields["changes"] = [Change.from_json(change) for change in stored["changes"]]
        return cls(**fields)

    @property
    def digest(self) -> str:
        """A hash of the outcome. A new deadline counts from the approval, so its time of day is no part of that."""
        # Whether a call that is owed again gets another deadline at all can depend on the minute.
        with_new_amounts = {each.key for each in self.of(What.CALL)}
        changes = [each for each in self.changes if each.what != What.DEADLINE]
        changes += [replace(each, after=None) for each in self.of(What.DEADLINE) if each.key not in with_new_amounts]
        outcome = replace(self, changes=changes).as_json()
        return hashlib.sha256(json.dumps(outcome, sort_keys=True).encode()).hexdigest()


_ORDER = {what.value: place for place, what in enumerate(What)}


def _place(change: Change) -> tuple[dt.date, int, str, int, str]:
    return change.when or dt.date.min, _ORDER[change.what], change.account, len(change.key), change.key


def _written(value: Value | dt.date) -> str | None:
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, Decimal):
        return f"{value:.2f}"
    return value and str(value)


def _read(what: str, text: str | None) -> Value:
    if text is None or what == What.STATUS:
        return text
    if what == What.DEADLINE:
        return dt.datetime.fromisoformat(text)
    return Decimal(text)
