"""What the results folder still lacks. It is kept in the folder, so that an old copy of that catches up."""

import datetime as dt
import json
from bisect import bisect_right
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from django.db.models import BigIntegerField, Model, Q, QuerySet
from django.db.models.functions import Cast

from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Call
from charges.desk.folders.result_files import CYCLES
from charges.engine.inputs import CYCLE
from charges.feeds.models import Delivery, StoredPart
from charges.runs.models import Run, Suspect, current
from charges.runs.suspects import BALANCE_FEEDS
from margin_admin.governance.models import AuditEvent, AuditHead
from members.models import Account, Member
from members.terms import DIVISIONS

STATE = ".progress.json"
_NEW_FIGURES = ("run.succeeded", "run.voided", "run.provisional_changed")


@dataclass
class Backlog:
    """Days are ISO dates, as in the folder's names."""

    sequence: int = 0  # the audit event up to which all is either written or listed here
    hash: str = ""  # of that event
    days: list[str] = field(default_factory=list)  # whose cycles' files are to be written
    statements: dict[str, list[str] | None] = field(default_factory=dict)  # each day's members, or None for all

    @classmethod
    def read(cls, root: Path) -> "Backlog":
        with suppress(FileNotFoundError, ValueError, TypeError):  # everything is then written again
            return cls(**json.loads((root / STATE).read_bytes()))
        return cls()

    def as_bytes(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    def catch_up(self, root: Path) -> set[str]:
        """Adds what has happened since. Returns the days whose figures in the folder are now wrong."""
        head = AuditHead.objects.get()
        if (head.sequence, head.hash) == (self.sequence, self.hash):
            return set()
        if AuditEvent.objects.filter(sequence=self.sequence, hash=self.hash).exists():
            events = AuditEvent.objects.filter(sequence__gt=self.sequence, sequence__lte=head.sequence)
            wrong = self._add_cycles(events) | self._add_members(events)
            self._add_calls(events)
            self._add_balances(events)
        else:  # the folder is new, or the store has been restored
            wrong = _days_in(root)
            self.days = sorted(wrong | set(map(str, _cycle_days())))
            self.statements = dict.fromkeys(self.days)
        self.sequence, self.hash = head.sequence, head.hash
        return wrong

    def _add_cycles(self, events: QuerySet[AuditEvent]) -> set[str]:
        cycles = Run.objects.filter(Q(kind=CYCLE) | Q(replaces__kind=CYCLE))
        changed = _days_of(cycles, events.filter(action__in=_NEW_FIGURES))
        marked = _days_of(cycles, events.filter(action__in=["run.marked", "run.unchanged"]))
        wrong = _days_of(cycles, events.filter(action__in=_NEW_FIGURES).exclude(action="run.succeeded", before=""))
        self.days = sorted({*self.days, *changed, *marked})
        self.statements |= dict.fromkeys(changed)
        for division in DIVISIONS if changed else ():  # a statement compares its day with each division's day before
            days = sorted(map(str, _cycle_days().filter(division=division, date__gte=min(changed))))
            for day in changed:
                self.statements |= dict.fromkeys(days[bisect_right(days, day) :][:1])
        return wrong

    def _add_calls(self, events: QuerySet[AuditEvent]) -> None:
        """A call is in the statement of its own day, and in each later one while it is open."""
        keys = _subjects(events, Call)
        if not keys.exists():
            return
        days = list(_cycle_days())
        calls = Call.objects.filter(seen_by_its_member(), pk__in=keys).order_by()
        for member, own_day in calls.values_list("account__member", "run__date").distinct():
            for day in days:
                self._add_statement(str(day), member)
                if not own_day or day <= own_day:
                    break

    def _add_balances(self, events: QuerySet[AuditEvent]) -> None:
        """A balance that is late, corrected, withdrawn or confirmed reruns nothing, but is in the statements since."""
        deliveries = _subjects(events.filter(action__in=["delivery.stored", "delivery.withdrawn"]), Delivery)
        parts = StoredPart.objects.filter(delivery__in=deliveries, feed__in=BALANCE_FEEDS)
        suspects = Suspect.objects.filter(pk__in=_subjects(events, Suspect), feed__in=BALANCE_FEEDS)
        if times := [*parts.values_list("first", flat=True), *suspects.values_list("as_of", flat=True)]:
            self.statements |= dict.fromkeys(map(str, _cycle_days().filter(date__gte=min(times).day)))

    def _add_members(self, events: QuerySet[AuditEvent]) -> set[str]:
        """The portal shows all of the past under a member's present name, and with only its present accounts."""
        changes = events.filter(action="reference.changed")
        renamed, moved = set(), set()
        for event in changes.filter(subject_type=Member._meta.label_lower):
            before, after = event.changes
            if before["name"] != after["name"]:
                renamed.add(after["member"])
        for event in changes.filter(subject_type=Account._meta.label_lower):
            before, after = event.changes
            if before["member"] != after["member"]:
                moved |= {before["member"], after["member"]}
        days = set(map(str, _cycle_days())) if renamed or moved else set()
        for day, member in product(days, renamed | moved):
            self._add_statement(day, member)
        return days if moved else set()

    def _add_statement(self, day: str, member: str) -> None:
        members = self.statements.setdefault(day, [])
        if members is not None and member not in members:
            members.append(member)


def _subjects(events: QuerySet[AuditEvent], model: type[Model]) -> QuerySet[AuditEvent, Any]:
    own = events.filter(subject_type=model._meta.label_lower)
    return own.order_by().values(key=Cast("subject_id", BigIntegerField()))


def _days_of(runs: QuerySet[Run], events: QuerySet[AuditEvent]) -> set[str]:
    own = runs.filter(pk__in=_subjects(events, Run))
    return set(map(str, own.order_by().values_list("date", flat=True).distinct()))


def _cycle_days() -> QuerySet[Run, dt.date]:
    """The days that have a cycle, latest first."""
    return current(kind=CYCLE).order_by("-date").values_list("date", flat=True).distinct()


def _days_in(root: Path) -> set[str]:
    days = set()
    for folder in (root / CYCLES).glob("????-??-??"):
        with suppress(ValueError):
            days.add(str(dt.date.fromisoformat(folder.name)))
    return days
