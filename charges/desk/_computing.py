"""The part of a stored run that is done outside the lock, and the test of whether it is still true."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from charges.calls import _causes, reliefs
from charges.calls._issuing import Key
from charges.engine.inputs import CHECK, Outcome
from charges.feeds.examining import counts_from
from charges.feeds.models import StoredPart
from charges.feeds.stored import _current, latest_delivery, withdrawn_parts
from charges.runs import results
from charges.runs.manifest import Manifest
from charges.runs.models import Run
from charges.runs.replay import Prepared, Replay
from margin_admin import files
from parameters.calendars import Calendar
from parameters.closures import calendar_of, calendars
from parameters.versions import timeline


@dataclass(frozen=True)
class Computed:
    prepared: Prepared
    outcome: Outcome
    manifest: Manifest
    manifest_digest: str
    tables: dict[str, str]
    granted: pl.DataFrame | None
    causes: dict[Key, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Grounds:
    """What a run is computed from, as the store had it at one moment."""

    replay: Replay
    reference: dict[str, str]
    withdrawn: list[int]
    earlier: list[Outcome]

    @classmethod
    def of(cls, run: Run) -> "Grounds":
        book, reference, withdrawn = _current()
        replay = Replay(book, timeline(division=run.division), calendars())
        return cls(replay, reference, withdrawn, results.before(run.division, run.as_of))

    def after(self, computed: Computed) -> "Grounds":
        """For the next run, as they will be once this one is stored."""
        # A manifest lists the files and the years that its own run opened.
        unopened = {name: Calendar(each.market, each.changes.values()) for name, each in self.replay.calendars.items()}
        replay = Replay(self.replay.book._unopened(), self.replay.timeline, unopened)
        stored = results._as_stored(computed.outcome, computed.tables)
        return replace(self, replay=replay, earlier=[*self.earlier, stored])


def compute(run: Run, grounds: Grounds, reached: Callable[[int], None] = lambda stage: None) -> Computed:
    granted = None
    if run.kind == CHECK:
        granted = reliefs.granted(run.division, run.as_of)
    prepared = grounds.replay.prepare(run.division, run.as_of, run.kind, grounds.earlier, granted)
    reached(2)
    outcome = prepared.compute()
    manifest = Manifest.of(prepared, grounds.replay.book, grounds.reference, grounds.withdrawn)
    tables = files._put_frames(outcome.tables)
    causes = _causes.of_check(run, prepared.inputs, outcome) if run.kind == CHECK else {}
    return Computed(prepared, outcome, manifest, manifest.put(), tables, granted, causes)


def overtaken_by_events(in_order: Sequence[Computed]) -> bool:
    """Whether something that these runs should have used was stored or approved while they were being computed."""
    last = in_order[-1]
    manifest = last.manifest
    inputs = last.prepared.inputs
    later_parts = StoredPart.counting().filter(pk__gt=manifest.last_part, bears_on__contains=inputs.division)
    if any(counts_from(part.feed, part.first) <= inputs.as_of for part in later_parts):
        return True
    _, reference = latest_delivery()
    if reference != manifest.reference or withdrawn_parts() != manifest.withdrawn:
        return True
    versions = timeline(division=inputs.division)
    for used in (each.prepared.inputs for each in in_order):
        if versions.on(used.division, used.as_of.day) != used.parameters:
            return True
    if calendar_of(inputs.calendar.market).changes != inputs.calendar.changes:
        return True
    if last.granted is None:
        return False
    return not last.granted.equals(reliefs.granted(inputs.division, inputs.as_of))
