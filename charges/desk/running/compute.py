"""The part of a stored run that is done outside the lock, and the test of whether it is still true."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from charges.calls.doubts.cycles import CycleDoubts
from charges.calls.lifecycle.causes import of_check
from charges.calls.lifecycle.issuing import Key
from charges.calls.relief import waivers
from charges.engine.inputs import CHECK, Outcome, parameters_of
from charges.feeds.definitions import FEEDS
from charges.feeds.models import StoredPart
from charges.feeds.store.book import StoredBook, current_book, latest_delivery, withdrawn_parts
from charges.runs.models import Run
from charges.runs.replay import Prepared, Replay
from charges.runs.store import results
from charges.runs.store.doubted import Doubted, as_counted
from charges.runs.store.manifest import Manifest
from margin_admin.clock import AsOf
from margin_admin.storage import files
from parameters.calendars.closures import calendar_of, calendars
from parameters.versions import timeline


@dataclass(frozen=True)
class Computed:
    """A run's results, whose files are written but which nothing in the database names yet."""

    prepared: Prepared
    outcome: Outcome
    manifest: Manifest
    manifest_digest: str
    tables: dict[str, str]
    granted: pl.DataFrame | None
    causes: dict[Key, str]


@dataclass(frozen=True)
class Wanted:
    """A run to compute, with what the calls and suspects in the store add to its inputs."""

    division: str
    as_of: AsOf
    kind: str
    granted: pl.DataFrame | None
    doubted: Doubted

    @classmethod
    def of(cls, run: Run) -> "Wanted":
        granted = waivers.granted(run.division, run.as_of) if run.kind == CHECK else None
        return cls(run.division, run.as_of, run.kind, granted, _doubted(run.division, run.as_of, run.kind))


def compute(run: Run, on_prepared: Callable[[], None]) -> Computed:
    """Works out a run from the store as it is now, and writes its files. Calls `on_prepared` when it has its inputs."""
    book = current_book()
    replay = Replay(book, timeline(division=run.division), calendars())
    computed = work_out(Wanted.of(run), book, replay, results.before(run.division, run.as_of), on_prepared)
    if run.kind == CHECK:
        return replace(computed, causes=of_check(run, computed.prepared.inputs, computed.outcome))
    return computed


def work_out(
    wanted: Wanted,
    book: StoredBook,
    replay: Replay,
    earlier: Sequence[Outcome],
    on_prepared: Callable[[], None] = lambda: None,
) -> Computed:
    """Works out a run from a replay of this book, and writes its files. It reads nothing from the database."""
    book.opened.clear()
    prepared = replay.prepare(wanted.division, wanted.as_of, wanted.kind, earlier, wanted.granted)
    prepared = replace(prepared, inputs=as_counted(prepared.inputs, book, wanted.doubted))
    on_prepared()
    outcome = prepared.compute()
    manifest = replace(Manifest.of(prepared, book, book.reference_files, book.withdrawn), doubted=wanted.doubted)
    tables = files.put_frames(outcome.tables)
    return Computed(prepared, outcome, manifest, manifest.put(), tables, wanted.granted, {})


def _doubted(division: str, as_of: AsOf, kind: str) -> Doubted:
    return Doubted() if kind == CHECK else CycleDoubts(division).at(as_of)


def input_has_changed(computed: Computed) -> bool:
    """Whether something that the run should have used was stored or approved while it was being computed."""
    manifest = computed.manifest
    inputs = computed.prepared.inputs
    later_parts = StoredPart.counting().filter(pk__gt=manifest.last_part, bears_on__contains=inputs.division)
    if any(FEEDS[part.feed].counts_from(part.first) <= inputs.as_of for part in later_parts):
        return True
    _, reference = latest_delivery()
    if reference != manifest.reference or withdrawn_parts() != manifest.withdrawn:
        return True
    versions = timeline(division=inputs.division)
    if parameters_of(versions, inputs.division, inputs.as_of, inputs.kind, inputs.calendar) != inputs.parameters:
        return True
    if calendar_of(inputs.calendar.market).changes != inputs.calendar.changes:
        return True
    if _doubted(inputs.division, inputs.as_of, inputs.kind) != manifest.doubted:
        return True
    if computed.granted is None:
        return False
    return not computed.granted.equals(waivers.granted(inputs.division, inputs.as_of))
