"""What takes effect later, tried on the latest book: how it moves a cycle or a check, and whether it stops one."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import polars as pl

from charges.desk.rehearsal.next_check import charges_of
from charges.desk.rehearsal.sources import Sources, added
from charges.engine.deposits.on_deposit import shortfall
from charges.engine.inputs import CHECK, CYCLE, Inputs, Outcome
from charges.feeds.book import ALWAYS
from charges.feeds.selection.run_times import cycle_times
from charges.runs.models import current
from charges.runs.replay import Replay
from charges.runs.store import results
from margin_admin.clock import AsOf, today
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.rehearsal.effects import Change, What
from margin_admin.units import dollars
from parameters.schedules.base import Declaration
from parameters.schedules.timeline import Version

_DAY = dt.timedelta(days=1)
_MORNING = dt.time(8)
_NOTHING = Decimal("0.00")
_Amounts = dict[str, Decimal]  # by account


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

    cycle: dict[What, _Amounts] = field(default_factory=dict)  # of the last one that ran
    check: _Amounts | None = None  # what it charges, if it ran
    faults: dict[str, list[Fault]] = field(default_factory=dict)  # by kind of run


@dataclass(frozen=True)
class Foreseen:
    """What a request moves on the first day that it moves anything, and the faults that it adds."""

    changes: list[Change] = field(default_factory=list)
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
            after = self._compute(self.after.replay, [(delivered, CYCLE)]).cycle.get(What.REQUIREMENT)
            if after and (changes := self._changes(What.REQUIREMENT, self._stored_requirements(), after, day)):
                return replace(foreseen, changes=changes)
        return foreseen

    def _under_its_rules(self) -> Foreseen:
        """Tries each day in turn: for the first on which a cycle moves, or else a check, and for any new fault."""
        days = self._days()
        if not days:
            return Foreseen()
        runs = self._runs()
        in_a_cycle: list[Change] = []
        in_a_check: list[Change] = []
        found: dict[str, list[Fault]] = {}
        named = set[str]()  # the faults of earlier days
        for day in days:
            after = self._compute(_ahead(self.after, day), self._on(day, runs))
            if in_a_cycle and not after.faults:
                continue
            before = self._compute(_ahead(self.before, day), self._on(day, runs))
            in_a_cycle = in_a_cycle or self._changes_to_a_cycle(before, after, day)
            in_a_check = in_a_check or self._changes_to_a_check(before, after, day)
            for kind, faults in after.faults.items():
                new = [fault for fault in added(before.faults.get(kind, []), faults) if fault.problem not in named]
                named.update(fault.problem for fault in new)
                start = f" from {day}" if day > today() else ""
                found[f"{self.division}'s next {kind}{start}"] = new
        # What today's checks would charge is shown more exactly by the reruns and the next check.
        return Foreseen(in_a_cycle or [change for change in in_a_check if change.when != today()], found)

    def _on(self, day: dt.date, runs: list[tuple[AsOf, str]]) -> list[tuple[AsOf, str]]:
        """The runs to try on a day: the check only if the division has checks then, with the request or without."""
        has_checks = any(each.timeline.has_checks(self.division, day) for each in (self.before, self.after))
        return [run for run in runs if run[1] == CYCLE or has_checks]

    def _changes_to_a_cycle(self, before: _Results, after: _Results, day: dt.date) -> list[Change]:
        """Deposits are shown only if no requirement moves, since their limits and shortfalls just follow from it."""
        moved = {what: self._changes(what, before.cycle.get(what, {}), new, day) for what, new in after.cycle.items()}
        return moved.get(What.REQUIREMENT) or [*moved.get(What.WORTH, []), *moved.get(What.SHORTFALL, [])]

    def _changes_to_a_check(self, before: _Results, after: _Results, day: dt.date) -> list[Change]:
        if before.check is None or after.check is None:
            return []
        uncharged = dict.fromkeys(before.check | after.check, _NOTHING)
        return self._changes(What.NEXT_CHECK, uncharged | before.check, uncharged | after.check, day)

    def _changes(self, what: What, before: _Amounts, after: _Amounts, day: dt.date) -> list[Change]:
        members = self.after.members()
        changes = []
        for account in before | after:
            was = before.get(account)
            becomes = after.get(account)
            if was != becomes:
                changes.append(Change(what, account, account, members.get(account, ""), account, was, becomes, day))
        return changes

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

    def _stored_requirements(self) -> _Amounts:
        last = current(division=self.division, kind=CYCLE).first()
        return _figures(results.outcome_of(last))[What.REQUIREMENT] if last else {}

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
                found.cycle = _figures(outcome)
            else:
                found.check = charges_of(outcome)
        return found


def _ahead(sources: Sources, day: dt.date) -> _Ahead:
    return _Ahead(sources.book, sources.timeline, sources.calendars, day)


def _turning_points(version: Version) -> list[dt.date]:
    if isinstance(version.values, Declaration):
        last = min(version.values.last_day(), ALWAYS.day)
        return [version.start, last, last + _DAY]
    return [version.start]


def _figures(cycle: Outcome) -> dict[What, _Amounts]:
    rows = cycle.tables["requirements"]
    columns = {What.REQUIREMENT: pl.col("requirement"), What.WORTH: pl.col("deposit"), What.SHORTFALL: shortfall(rows)}
    figures = {}
    for what, column in columns.items():
        known = rows.select("account", amount=column).drop_nulls()
        figures[what] = {account: dollars(amount) for account, amount in known.iter_rows()}
    return figures
