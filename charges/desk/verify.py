"""`verify` in pieces, each of which can be done alone, in any order and by any process. None takes the lock."""

import datetime as dt
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from django.db.models import Max, Min, QuerySet

from charges.bank import verifying
from charges.desk.deliveries import storing
from charges.desk.running import commit
from charges.engine.inputs import CYCLE
from charges.engine.run import compute
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.store import book, records
from charges.runs.models import Charge, Requirement, Run
from charges.runs.store import archive, results
from charges.runs.store.manifest import read_manifest
from charges.stress import results as stress_results
from charges.stress.jobs import TESTED
from charges.stress.models import StressTest
from margin_admin.clock import in_new_york
from margin_admin.errors import Refusal, listed
from margin_admin.governance import audit
from margin_admin.governance.models import AuditEvent, AuditHead
from margin_admin.storage import files
from margin_admin.storage.file_references import named_by, named_by_records
from parameters.models import ScheduleVersion

# How many make one piece.
_EVENTS = 20_000
_DELIVERIES = 100
_RUNS = 10
_RECORDED: dict[str, tuple[str, QuerySet[Any]]] = {
    "run.succeeded": ("Run", Run.objects.exclude(manifest="")),
    "delivery.stored": ("Delivery", Delivery.objects.exclude(sequence=None)),
    TESTED: ("Stress test", StressTest.objects.all()),
}


@dataclass(frozen=True)
class Piece:
    kind: str  # events, deliveries, runs or others
    keys: tuple[int, ...] = ()  # of events, the first and the last


@dataclass(frozen=True)
class Found:
    problems: list[str]
    predated: dict[str, int]  # how many runs predate each correction


def pieces(head: AuditHead, first: dt.date | None, last: dt.date | None, sample: int = 0) -> list[Piece]:
    """Splits the work into pieces. Runs go by their own dates; events and deliveries by when they were stored."""
    since = in_new_york(first or dt.date(1900, 1, 1), dt.time.min)
    until = in_new_york(last or dt.date(2999, 1, 1), dt.time.max)
    events = {"first": 1, "last": head.sequence}
    if first or last:
        within = AuditEvent.objects.filter(at__range=(since, until), sequence__lte=head.sequence)
        events = within.aggregate(first=Min("sequence", default=1), last=Max("sequence", default=0))
    found = [Piece("others"), *event_pieces(events["first"], events["last"])]
    found += _in_pieces("deliveries", _keys(Delivery.objects.filter(received_at__range=(since, until))), _DELIVERIES)
    runs = Run.objects.exclude(manifest="")
    days = {"date__range": (first or dt.date.min, last or dt.date.max)}
    return found + _in_pieces("runs", _keys(runs.filter(**days)) + _sample(runs.exclude(**days), sample), _RUNS)


def event_pieces(first: int, last: int) -> list[Piece]:
    """Splits the audit events from one number to another into pieces."""
    # By the events that there are, or a restore whose event has been removed would leave millions of pieces.
    numbers = AuditEvent.objects.filter(sequence__lte=last).order_by("sequence").values_list("sequence", flat=True)
    found = []
    for start, ending in audit.stretches(first, last):
        while start <= ending:
            following = numbers.filter(sequence__gte=start).first() or ending
            end = min(following + _EVENTS - 1, ending)
            found.append(Piece("events", (start, end)))
            start = end + 1
    return found


def _keys(found: QuerySet[Any]) -> list[int]:
    return list(found.order_by("id").values_list("pk", flat=True))


def _in_pieces(kind: str, keys: Sequence[int], size: int) -> list[Piece]:
    return [Piece(kind, tuple(keys[start : start + size])) for start in range(0, len(keys), size)]


def _sample(runs: QuerySet[Run], size: int) -> list[int]:
    """The keys of a sample of runs: as many of each division and kind, spread evenly from first to last."""
    if not size:
        return []
    kinds = sorted(runs.order_by().values_list("division", "kind").distinct())
    found: set[int] = set()
    for division, kind in kinds:
        keys = _keys(runs.filter(division=division, kind=kind))
        count = math.ceil(size / len(kinds))
        found |= {keys[place * (len(keys) - 1) // max(count - 1, 1)] for place in range(count)}
    return sorted(found)


def forget_cached_files() -> None:
    """Empties the caches of stored files, so that one that has been changed is not read from memory."""
    book.forget()
    read_manifest.cache_clear()


def check(piece: Piece) -> Found:
    """Verifies one piece."""
    if piece.kind == "runs":
        runs = list(Run.objects.filter(pk__in=piece.keys).order_by("id"))
        return Found(list(_of_runs(runs)), _predated(runs))
    if piece.kind == "events":
        return Found([*audit.breaks_between(*piece.keys), *_removed(*piece.keys)], {})
    if piece.kind == "deliveries":
        return Found(list(_of_deliveries(piece.keys)), {})
    return Found(list(_of_others()), {})


def _removed(first: int, last: int) -> Iterator[str]:
    """A problem for each record that these events stored and that is gone, even if its files are gone too."""
    for action, (what, kept) in _RECORDED.items():
        events = AuditEvent.objects.filter(sequence__range=(first, last), action=action)
        recorded = {int(key) for key in events.values_list("subject_id", flat=True)}
        for key in sorted(recorded - set(kept.filter(pk__in=recorded).values_list("pk", flat=True))):
            yield f"{what} {key} is not what the audit trail recorded."


def _unlike_the_trail(what: str, label: str, actions: Iterable[str], found: Mapping[int, Any]) -> Iterator[str]:
    """A problem for each record whose fingerprint is not that of its event, which is stored along with it."""
    events = AuditEvent.objects.filter(subject_type=label, subject_id__in=list(map(str, found)), action__in=actions)
    recorded = {int(key): json.loads(after) for key, after in events.values_list("subject_id", "after")}
    for key, fingerprint in found.items():
        if fingerprint != recorded.get(key):
            yield f"{what} {key} is not what the audit trail recorded."


def _changed_files(owners: Mapping[str, str]) -> Iterator[str]:
    for digest, owner in owners.items():
        try:
            files.get(digest)
        except files.StoreError as error:
            yield f"File {files.path_of(digest)} of {owner} is changed or missing. {error}."


def _of_deliveries(keys: Sequence[int]) -> Iterator[str]:
    deliveries = Delivery.objects.filter(pk__in=keys).order_by("id")
    kept = deliveries.exclude(sequence=None).defer("preview").prefetch_related("parts")
    found = {each.pk: storing.fingerprint(each, list(each.parts.all())) for each in kept}
    yield from _unlike_the_trail("Delivery", "feeds.delivery", ["delivery.stored"], found)
    yield from _changed_files(named_by(deliveries) | named_by(StoredPart.objects.filter(delivery__in=keys)))


def _of_others() -> Iterator[str]:
    """The problems in what stays small: the parameters, the reference data, the bank, evidence, notices and studies."""
    actions = [f"schedule.{origin}" for origin in ScheduleVersion.Origin.values]
    recorded = set(AuditEvent.objects.filter(action__in=actions).values_list("subject_id", flat=True))
    versions = {
        each.pk: each.values | {"effective": each.effective and str(each.effective)}
        for each in ScheduleVersion.objects.all()
    }
    gone = {int(key): None for key in recorded if int(key) not in versions}
    yield from _unlike_the_trail("Parameter version", "parameters.scheduleversion", actions, versions | gone)
    try:
        yield from _of_reference_data()
    except files.StoreError as error:
        yield f"The reference data cannot be read. {error}."
    try:
        yield from verifying.discrepancies()
    except files.StoreError as error:
        yield f"The bank's files cannot be read. {error}."
    yield from _changed_files(named_by_records(but=(Run, Delivery, StoredPart, StressTest)))


def _of_reference_data() -> list[str]:
    while True:
        reference = book.latest_delivery()[1]
        problems = list(records.discrepancies(book.reference_of(reference)))
        if not problems or book.latest_delivery()[1] == reference:  # otherwise an edit came between the two
            return problems


def _of_runs(runs: Sequence[Run]) -> Iterator[str]:
    found = {run.pk: commit.fingerprint(run) for run in runs}
    yield from _unlike_the_trail("Run", "runs.run", ["run.succeeded"], found)
    # The files that a manifest names are read when its run is computed again.
    yield from _changed_files(named_by(Run.objects.filter(pk__in=list(found))))
    for run in runs:
        try:
            yield from _recomputed(run)
        except (files.StoreError, Refusal) as error:
            yield f"Run {run.pk}, {run}, cannot be computed again: {str(error).rstrip('.')}."
    yield from _of_stress_tests(StressTest.objects.filter(run__in=list(found)).select_related("run"))


def _of_stress_tests(tests: QuerySet[StressTest]) -> Iterator[str]:
    found = {test.pk: stress_results.fingerprint(test) for test in tests}
    yield from _unlike_the_trail("Stress test", "stress.stresstest", [TESTED], found)
    yield from _changed_files(named_by(tests))
    for test in tests:
        try:
            if different := stress_results.differences(test):
                yield f"Stress test {test.pk}, of {test.run}, no longer recomputes: its {listed(different)} differ."
        except (files.StoreError, Refusal) as error:
            yield f"Stress test {test.pk}, of {test.run}, cannot be computed again: {str(error).rstrip('.')}."


def _recomputed(run: Run) -> Iterator[str]:
    manifest = read_manifest(run.manifest)
    again = compute(manifest.inputs(run, manifest.book()), manifest.recalled())
    kept = results.outcome_of(run)
    # For each: its name, as computed again, as kept in its file, as it should be in the database, and its model.
    tables: list[tuple[str, Any, Any, Any, Any]] = [
        ("charges", again.charge_rows(), kept.charge_rows(), results.searchable_charges(run), Charge)
    ]
    if run.kind == CYCLE:
        columns = results.requirement_columns(kept)
        now = again.tables["requirements"].select(columns)
        then = kept.tables["requirements"].select(columns)
        tables.append(("requirements", now, then, then, Requirement))
    if "collateral" in kept.tables and not kept.tables["collateral"].equals(again.tables["collateral"]):
        yield f"Run {run.pk}, {run}, no longer recomputes: its collateral differs."
    for name, now, then, as_rows, model in tables:
        if not now.equals(then):
            yield f"Run {run.pk}, {run}, no longer recomputes: its {name} differ."
        in_database = results.rows_in_database(model, run, as_rows)
        if in_database == as_rows.rows():
            continue
        is_archived = model is Charge and not in_database and _was_archived(run)
        if not is_archived:
            yield f"Run {run.pk}, {run}: the {name} in the database are not those that it computed."


def _was_archived(run: Run) -> bool:
    """Whether the run is archived, by the audit trail's word and not by its own."""
    events = audit.history(run).filter(action__in=[archive.ARCHIVED, archive.RESTORED])
    return events.values_list("action", flat=True).first() == archive.ARCHIVED


def _predated(runs: Sequence[Run]) -> dict[str, int]:
    counts = Counter[str]()
    for run in runs:
        with suppress(files.StoreError):  # it is among the problems
            counts.update(read_manifest(run.manifest).predates(run.kind))
    return dict(counts)
