"""What the results folder still lacks. It is kept in the folder, so that an old copy of that catches up."""

import datetime as dt
import json
from bisect import bisect_right
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from django.db.models import BigIntegerField, Q, QuerySet
from django.db.models.functions import Cast

from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Call
from charges.desk.folders.result_files import CYCLES
from charges.engine.inputs import CYCLE
from charges.runs.models import Run, current
from margin_admin.governance.models import AuditEvent, AuditHead
from members.models import Account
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
            wrong = self._add_cycles(events) | self._add_moved_accounts(events)
            self._add_calls(events)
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
        """A call that changes is in the statement of its own day, and in the latest."""
        keys = _subjects(events, Call._meta.label_lower)
        latest = _cycle_days().first()
        if not latest or not keys.exists():
            return
        calls = Call.objects.filter(seen_by_its_member(), pk__in=keys).order_by()
        for member, own_day in calls.values_list("account__member", "run__date").distinct():
            for day in {str(min(own_day or latest, latest)), str(latest)}:
                self._add_statement(day, member)

    def _add_moved_accounts(self, events: QuerySet[AuditEvent]) -> set[str]:
        """The portal shows all of an account's past to its present member, and none of it to a former one."""
        members = set()
        for event in events.filter(action="reference.changed", subject_type=Account._meta.label_lower):
            before, after = event.changes
            if before["member"] != after["member"]:
                members |= {before["member"], after["member"]}
        days = set(map(str, _cycle_days())) if members else set()
        for day, member in product(days, members):
            self._add_statement(day, member)
        return days

    def _add_statement(self, day: str, member: str) -> None:
        members = self.statements.setdefault(day, [])
        if members is not None and member not in members:
            members.append(member)


def _subjects(events: QuerySet[AuditEvent], label: str) -> QuerySet[AuditEvent, Any]:
    return events.filter(subject_type=label).order_by().values(key=Cast("subject_id", BigIntegerField()))


def _days_of(runs: QuerySet[Run], events: QuerySet[AuditEvent]) -> set[str]:
    own = runs.filter(pk__in=_subjects(events, Run._meta.label_lower))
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
