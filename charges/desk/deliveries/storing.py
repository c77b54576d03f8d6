"""Storing an examined delivery. All that is slow is worked out first, and the lock is held only to write it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl
from django.db.models import Max, Q

from charges.bank import entries
from charges.desk.deliveries.examining import Intake
from charges.desk.layouts import remembering
from charges.desk.running.affected import PartsByDivision, Times, first_time, parts_by_division, runs_corrected
from charges.desk.running.reruns import (
    rerun_corrected,
    rerun_or_mark,
    try_failed_runs_again,
    try_failed_runs_of,
    update_cash_and_stress,
)
from charges.desk.suspects import absences, floors, tracking
from charges.feeds.definitions import REFERENCE, SENT_IN_PARTS
from charges.feeds.feed import EVER
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.parts import Part
from charges.feeds.store import records
from charges.feeds.store.book import latest_delivery, withdrawn_parts
from charges.feeds.store.layouts import Memory
from charges.runs.models import Run, current
from charges.runs.queueing import WAITING
from margin_admin.governance.audit import record
from margin_admin.governance.models import Actor
from margin_admin.jobs.queue import wake_scheduler
from margin_admin.storage import bulk, files
from members.terms import DIVISIONS
from parameters import versions

_SMALL = 20_000  # rows of a part that can share a file
_MOST_SHARED = 250_000  # rows of that file
_FEWEST_SHARING = 50


@dataclass(frozen=True)
class ReadyToStore:
    """An examined delivery whose files are written, and whose effect on runs and suspects is worked out."""

    intake: Intake
    places: dict[Part, tuple[str, int | None]]  # each part's file, and its first row if it shares that
    reference: dict[str, str]  # the new files of reference data
    bearing: PartsByDivision
    corrected: Times  # the runs whose input it changes
    last_run: int
    waiting_runs: list[int]
    rejudged: tracking.Rejudged

    @classmethod
    def of(cls, intake: Intake) -> "ReadyToStore":
        examined = intake.examined
        changed = [feed.name for feed in REFERENCE if feed.name in examined.changed]
        reference = files.put_frames({name: getattr(examined.checked.reference, name) for name in changed})
        places = {part: place for together in _grouped_into_files(examined.parts) for part, place in _put(together)}
        last_run = Run.objects.aggregate(last=Max("id", default=0))["last"]
        waiting = list(Run.objects.filter(status__in=WAITING).order_by().values_list("id", flat=True))
        bearing = parts_by_division(examined.parts, examined.checked.reference)
        corrected = runs_corrected(examined, bearing)
        rejudged = intake.layouts.with_those_of(tracking.rejudge(examined))
        return cls(intake, places, reference, bearing, corrected, last_run, waiting, rejudged)

    def is_overtaken(self) -> bool:
        """Whether something has since been stored that it should have been examined against. Ask under the lock."""
        intake = self.intake
        if latest_delivery()[1] != intake.reference or withdrawn_parts() != intake.withdrawn:
            return True
        if Memory.now() != intake.layouts.memory:
            return True
        if intake.new_parameters and current().exists():
            return True
        since = StoredPart.objects.filter(pk__gt=intake.examined.book.last_id).exclude(pk__in=intake.withdrawn)
        return any(intake.has_rows_of(*each) for each in since.values_list("feed", "first", "last"))


def _grouped_into_files(parts: list[Part]) -> Iterator[list[Part]]:
    """The parts for each file. Years of intraday prices are thousands of small parts, too slow to write singly."""
    small = [part for part in parts if part.feed == "prices" and part.rows <= _SMALL]
    if len(small) < _FEWEST_SHARING:
        small = []
    yield from ([part] for part in set(parts) - set(small))
    together: list[Part] = []
    rows = 0
    for part in small:
        together.append(part)
        rows += part.rows
        if rows >= _MOST_SHARED or part is small[-1]:
            yield together
            together = []
            rows = 0


def _put(together: list[Part]) -> Iterator[tuple[Part, tuple[str, int | None]]]:
    digest = files.put_frame(pl.concat([part.load() for part in together]))
    offset = 0
    for part in together:
        yield part, (digest, offset if len(together) > 1 else None)
        offset += part.rows


def store(by: Actor, delivery: Delivery, ready: ReadyToStore, reason: str) -> None:
    """Adds the delivery to the book, and brings suspects, runs, cash and stress tests up to date. Under the lock."""
    examined = ready.intake.examined
    last, reference = latest_delivery()
    delivery.status = Delivery.Status.STORED
    delivery.sequence = last + 1
    delivery.reference = reference | ready.reference
    delivery.layouts = [reading.as_json() for reading in ready.intake.layouts.readings]
    delivery.save()
    bearing = ready.bearing
    if ready.intake.new_parameters and examined.checked.parameters:
        versions.import_versions(by, examined.checked.parameters)
        bearing = parts_by_division(examined.parts, examined.checked.reference)  # they say whom a price bears on
    parts = _stored_parts(delivery, ready, bearing)
    bulk.insert(parts)
    record(by, "delivery.stored", delivery, reason, after=fingerprint(delivery, parts))
    remembering.note_delivery(by, delivery)
    if examined.changed:
        because = f"Delivery {delivery.pk}. {reason}".strip()
        records.update(by, examined.changed, examined.book.reference, examined.checked.reference, because)
    at_bank = entries.follow_delivery(by, delivery, examined)  # first, since a credit can explain a balance
    # Before anything follows from it, so that no call gets ahead of its suspect.
    suspects = tracking.record_delivery(by, delivery, ready.rejudged, ready.intake.suspicions)
    rerun_corrected(
        by, _with_runs_since(ready, bearing), f"Delivery {delivery.pk} has corrected or added to its input."
    )
    rerun_or_mark(
        by, absences.cycles_explained_by(examined.parts), f"Delivery {delivery.pk} has a control of its input."
    )
    floors.follow(by, suspects)
    update_cash_and_stress(by, examined.parts, examined.after, at_bank, has_edits=bool(examined.changed))
    try_failed_runs_of(bearing)
    if any(suspect.settled_at for suspect in suspects):
        tracking.release_calls(by)
    if examined.changed:  # reference data has no dates, so it may mend any run
        for division in DIVISIONS:
            try_failed_runs_again(division, EVER)
    wake_scheduler()


def _stored_parts(delivery: Delivery, ready: ReadyToStore, bearing: PartsByDivision) -> list[StoredPart]:
    borne = {division: set(bearing.get(division, ())) for division in DIVISIONS}
    stored = []
    for part in ready.intake.examined.parts:
        digest, offset = ready.places[part]
        row = StoredPart(
            delivery=delivery,
            feed=part.feed,
            division=part.division,
            first=part.first,
            last=part.last,
            rows=part.rows,
            roster=part.roster,
            digest=digest,
            offset=offset,
            bears_on=" ".join(division for division in DIVISIONS if part in borne[division]),
        )
        stored.append(row)
    return stored


def _with_runs_since(ready: ReadyToStore, bearing: PartsByDivision) -> Times:
    """The runs that it corrects, with any that has ended since it was examined and could have read it."""
    examined = ready.intake.examined
    times = {division: set(own) for division, own in ready.corrected.items()}
    since = Q(pk__gt=ready.last_run) | Q(pk__in=ready.waiting_runs)
    ended = list(current().filter(since).order_by().values_list("division", "as_of"))
    starts = {division: first_time(own) for division, own in bearing.items()}
    for division, as_of in ended:
        if examined.changed or (division in starts and as_of >= starts[division]):
            times.setdefault(division, set()).add(as_of)
    return times


def fingerprint(delivery: Delivery, parts: list[StoredPart]) -> dict[str, Any]:
    """What the audit trail holds of a stored delivery, by which `verify` knows that its files are the same."""

    def described(part: StoredPart) -> str:
        rows = "" if part.offset is None else f" rows {part.offset} to {part.offset + part.rows}"
        # Nothing was recorded of how a part replaces others until there were two ways.
        way = " in part" if part.feed in SENT_IN_PARTS and not part.replaces_whole else ""
        return f"{part} {part.first} to {part.last} {part.digest}{rows}{way}"

    return {
        "originals": [f"{file['name']} {file['digest']}" for file in delivery.files],
        "parts": [described(part) for part in parts],
        "reference": delivery.reference,
    }
