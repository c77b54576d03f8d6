"""What takes effect later, tried on the latest book: how it moves a cycle, and whether it stops a cycle or a check."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

from charges.desk.rehearsal.sources import Sources, added
from charges.engine.inputs import CHECK, CYCLE, Inputs, Outcome
from charges.feeds.book import ALWAYS
from charges.feeds.selection.run_times import cycle_times
from charges.runs.models import current
from charges.runs.replay import Replay
from charges.runs.store import results
from margin_admin.clock import AsOf, today
from margin_admin.errors import Fault, Refusal
from margin_admin.units import dollars
from parameters.schedules.base import Declaration
from parameters.schedules.timeline import Version

_DAY = dt.timedelta(days=1)
_MORNING = dt.time(8)
Requirements = dict[str, Decimal]  # by account


@dataclass(frozen=True)
class _DueLater(Inputs):
    """A run's inputs as if it were due on a later day, which decides the charges for holidays and events."""

    due: dt.date = dt.date.max

    @property
    def due_day(self) -> dt.date:
        return self.due


@dataclass(frozen=True)
class _Ahead(Replay):
    """Computes runs under the parameters of a later day."""

    day: dt.date

    def inputs_of(self, division: str, as_of: AsOf, kind: str) -> Inputs:
        calendar = self.calendars[division]
        inputs = self.book.inputs(division, as_of, kind, self.timeline.on(division, self.day), calendar)
        return _DueLater(**vars(inputs), due=calendar.shift(self.day - _DAY, 1))


@dataclass
class _Results:
    """What came of a few runs."""

    requirements: Requirements = field(default_factory=dict)  # of the last cycle that ran
    faults: dict[str, list[Fault]] = field(default_factory=dict)  # by kind of run


@dataclass(frozen=True)
class Foreseen:
    """The first day on which a request moves requirements, what they are then, and the faults that it adds."""

    day: dt.date | None = None
    before: Requirements = field(default_factory=dict)
    after: Requirements = field(default_factory=dict)
    faults: dict[str, list[Fault]] = field(default_factory=dict)  # by the run's name


@dataclass(frozen=True)
class NextCycle:
    """One division's next runs, under the store as it is and as a request would leave it."""

    division: str
    before: Sources
    after: Sources

    @property
    def work(self) -> int:
        """Rows times runs, at most."""
        runs = 4 * len(self._days())  # a cycle and a check, with and without the request
        if self._cycle_delivered():
            runs += 2
        return runs * self.after.work_of_a_run(self.division) if runs else 0

    def foresee(self) -> Foreseen:
        """Runs the engine, so call it with no lock."""
        foreseen = self._under_its_rules()
        if delivered := self._cycle_delivered():
            # Its faults are not the request's, since the rest of that cycle's files may be still to come.
            day = max(today(), delivered.day)
            after = self._compute(self.after.replay, [(delivered, CYCLE)]).requirements
            before = self._stored_requirements()
            if after and after != before:
                return replace(foreseen, day=day, before=before, after=after)
        return foreseen

    def _under_its_rules(self) -> Foreseen:
        """Tries each day in turn: for the first on which requirements move, and for any new fault on every one."""
        foreseen = Foreseen()
        days = self._days()
        if not days:
            return foreseen
        runs = self._runs()
        named = set[str]()  # the faults of earlier days
        for day in days:
            own = [run for run in runs if run[1] == CYCLE or self.after.timeline.has_checks(self.division, day)]
            after = self._compute(_ahead(self.after, day), own)
            if foreseen.day and not after.faults:
                continue
            before = self._compute(_ahead(self.before, day), own)
            if not foreseen.day and after.requirements and after.requirements != before.requirements:
                foreseen = replace(foreseen, day=day, before=before.requirements, after=after.requirements)
            for kind, faults in after.faults.items():
                new = [fault for fault in added(before.faults.get(kind, []), faults) if fault.problem not in named]
                named.update(fault.problem for fault in new)
                start = f" from {day}" if day > today() else ""
                foreseen.faults[f"{self.division}'s next {kind}{start}"] = new
        return foreseen

    def _days(self) -> list[dt.date]:
        """The days from today on which something starts or ends, and on which the request makes a difference."""
        division = self.division
        if self.after.has_the_rules_of(self.before, division):
            return []
        old, new = self.before.versions(division), self.after.versions(division)
        changed = [version for version in (*old, *new) if (version in old) != (version in new)]
        standing = [version.start for version in new if not isinstance(version.values, Declaration)]
        days = {today(), *standing, *(day for version in changed for day in _turning_points(version))}
        of_the_calendar = self._days_of_the_calendar()
        differing = {day for day in days if day >= today() and self.after.differs_on(day, self.before, division)}
        return sorted(differing | {day for day in of_the_calendar if day >= today()})

    def _days_of_the_calendar(self) -> set[dt.date]:
        """Each day that is opened or closed, and the Business Day before it, when a Holiday Charge is due."""
        old, new = self.before.calendars[self.division], self.after.calendars[self.division]
        changed = {day for day in old.changes | new.changes if old.changes.get(day) != new.changes.get(day)}
        return changed | {new.shift(day, -1) for day in changed}

    def _last_cycle(self) -> AsOf | None:
        return current(division=self.division, kind=CYCLE).values_list("as_of", flat=True).first()

    def _stored_requirements(self) -> Requirements:
        last = current(division=self.division, kind=CYCLE).first()
        return _requirements(results.outcome_of(last)) if last else {}

    def _cycle_delivered(self) -> AsOf | None:
        """The cycle that is still to run, if the request delivers rows of its time."""
        times = [part.last for part in self.after.parts_since(self.before)]
        last = self._last_cycle()
        if not times or not last or max(times) <= last:
            return None
        latest = max(cycle_times(self.after.book, self.division), default=last)
        return latest if latest > last and latest in times else None

    def _runs(self) -> list[tuple[AsOf, str]]:
        """The last cycle, any whose positions have come since, and a check of the latest positions."""
        book = self.before.book
        last = self._last_cycle()
        cycles = sorted({time for time in (last, max(cycle_times(book, self.division), default=None)) if time})
        cycles = [time for time in cycles if not last or time >= last]
        if not cycles:
            return []
        latest = cycles[-1]
        times = [latest.stamp + dt.timedelta(minutes=1)]
        if latest.is_close:
            times = [dt.datetime.combine(self.before.calendars[self.division].shift(latest.day, 1), _MORNING)]
        for feed in ("positions", "repos"):
            if part := next(book.newest_first(feed, ALWAYS, self.division), None):
                times.append(part.first.stamp)
        if run := current(division=self.division).first():
            times.append(run.as_of.stamp)
        return [*((time, CYCLE) for time in cycles), (AsOf.of(max(times)), CHECK)]

    def _compute(self, replay: Replay, runs: Sequence[tuple[AsOf, str]]) -> _Results:
        found = _Results()
        for as_of, kind in runs:
            earlier = results.before(self.division, as_of)
            try:
                outcome = replay.prepare(self.division, as_of, kind, earlier).compute(explains=False)
            except Refusal as refusal:
                found.faults[kind] = found.faults.get(kind, []) + refusal.faults
                continue
            if kind == CYCLE:
                found.requirements = _requirements(outcome)
        return found


def _ahead(sources: Sources, day: dt.date) -> _Ahead:
    return _Ahead(sources.book, sources.timeline, sources.calendars, day)


def _turning_points(version: Version) -> list[dt.date]:
    if isinstance(version.values, Declaration):
        last = min(version.values.last_day(), ALWAYS.day)
        return [version.start, last, last + _DAY]
    return [version.start]


def _requirements(cycle: Outcome) -> Requirements:
    rows = cycle.tables["requirements"].select("account", "requirement")
    return {account: dollars(amount) for account, amount in rows.iter_rows()}
