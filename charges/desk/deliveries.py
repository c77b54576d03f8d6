"""Taking a delivery in, all or nothing, with all that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.db.models import Min

from charges.calls.life import open_calls
from charges.calls.models import Call
from charges.desk import _suspecting
from charges.desk._foresight import foresee, foresee_cash
from charges.desk._marking import runs_corrected
from charges.desk._opening import has_figures, notes_on_approved_versions, refuse_a_change, with_stored_choices
from charges.desk._rerunning import follow, take_in, try_failed_runs_again
from charges.feeds import records
from charges.feeds._originals import keep, original
from charges.feeds._suspects.finding import Suspicion
from charges.feeds.book import EVER
from charges.feeds.definitions import REFERENCE
from charges.feeds.examining import Examined, bears_on, examine
from charges.feeds.models import Delivery, StoredPart
from charges.feeds.preview import preview
from charges.feeds.sources import Source
from charges.feeds.stored import current_book, latest_delivery, withdrawn_parts
from charges.runs.models import Run
from margin_admin import files
from margin_admin.clock import now
from margin_admin.errors import Conflict, Forbidden, listed
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.queue import wake_scheduler
from members.terms import DIVISIONS
from parameters import versions

DELIVERY = "delivery"
Status = Delivery.Status


@dataclass(frozen=True)
class Intake:
    """A delivery examined against the store as it stood after delivery number `after`."""

    sources: list[Source]
    examined: Examined
    after: int
    new_parameters: bool
    suspicions: Sequence[Suspicion] = ()

    @classmethod
    def of(cls, sources: list[Source]) -> "Intake":
        after = latest_delivery()[0]
        sources, kept = with_stored_choices(sources)
        examined = examine(sources, current_book())
        wanted = examined.checked.parameters
        suspicions = _suspecting.examine(examined, wanted if wanted and not has_figures() else versions.timeline())
        examined.notes.extend(kept)
        if not wanted:
            return cls(sources, examined, after, False, suspicions)
        if has_figures():
            refuse_a_change(wanted, next(source for source in sources if source.is_parameters))
            return cls(sources, examined, after, False, suspicions)
        examined.notes.extend(notes_on_approved_versions())
        is_new = bool(versions.not_stored(wanted) or versions.not_in(wanted))
        return cls(sources, examined, after, is_new, suspicions)

    @property
    def is_news(self) -> bool:
        return bool(self.examined.parts or self.examined.changed or self.new_parameters)

    def unsaved(self, by: Actor, status: str, **fields: Any) -> Delivery:
        contents = [
            *self.examined.checked.files,
            *((s.name, "parameters", None) for s in self.sources if s.is_parameters),
        ]
        names = " ".join(source.name for source in self.sources)
        return Delivery(
            status=status,
            sender=str(by),
            names=names,
            contents=contents,
            notes=self.examined.notes,
            **{"files": []} | fields,
        )

    def kept(self, by: Actor, status: str, **fields: Any) -> Delivery:
        """With its files as they came put in the store."""
        originals = [keep(source) for source in self.sources]
        return self.unsaved(by, status, files=originals, preview=preview(self.examined), **fields)


def deliver(by: Actor, sources: list[Source]) -> Delivery:
    """Directly: from the command line or the feed role. One with nothing new is returned unsaved."""
    require(by, Power.DELIVER)
    withdrawn = withdrawn_parts()
    intake = Intake.of(sources)
    if not intake.is_news:
        return intake.unsaved(by, Status.UNCHANGED)
    delivery, digests = intake.kept(by, Status.STORED), _put(intake)  # the slow part, before the lock
    with locked():
        if latest_delivery()[0] != intake.after or withdrawn_parts() != withdrawn or intake.new_parameters:
            intake = Intake.of(sources)
            if not intake.is_news:
                return intake.unsaved(by, Status.UNCHANGED)
            delivery, digests = intake.kept(by, Status.STORED), _put(intake)
        _store(by, delivery, intake, digests, "")
    return delivery


def show_first(by: User, sources: list[Source]) -> Delivery:
    """Reads a person's files and keeps them aside, with a preview. Nothing reaches the book yet."""
    require(by, Power.ACT)
    intake = Intake.of(sources)
    delivery = intake.kept(
        by, Status.PREVIEWED if intake.is_news else Status.UNCHANGED, understood=intake.examined.understood()
    )
    with locked():
        delivery.save()
        record(by, "delivery.previewed", delivery, after={file["name"]: file["digest"] for file in delivery.files})
    return delivery


def confirm(by: User, delivery: Delivery, reason: str, then_run: Run | None = None) -> None:
    """Stores what was previewed; or once a run exists, asks a second person to."""
    require(by, Power.ACT)
    if delivery.sender != str(by):
        raise Forbidden("Only the person who uploaded it can send it on.")
    payload = _foreseen(delivery)  # before the lock
    payload.update(delivery=delivery.pk, then_run=then_run and then_run.pk)
    with locked():
        delivery.refresh_from_db()
        if delivery.status != Status.PREVIEWED:
            raise Conflict(f"This delivery is past its preview: {delivery.get_status_display().lower()}.")
        if not Run.objects.exists():
            store_previewed(by, delivery, reason)
            return
        holds = open_calls().filter(pk__in=list(payload.get("calls", {})), hold_until__gt=now())
        due_at = holds.aggregate(first=Min("hold_until"))["first"]
        delivery.proposal = approvals.propose(by, DELIVERY, _title(delivery), reason, payload, due_at=due_at)
        delivery.status = Status.PENDING
        delivery.save()


def _title(delivery: Delivery) -> str:
    """What it would do, for a list of requests."""
    changes = [table["headline"] for table in delivery.preview if "headline" in table]
    title = listed(changes, 3) if changes else str(delivery)
    return title[0].upper() + title[1:]


def _foreseen(delivery: Delivery) -> dict[str, Any]:
    if delivery.status != Status.PREVIEWED or not Call.objects.exists():
        return {}
    examined = Intake.of([original(file) for file in delivery.files]).examined
    assert examined.after
    return foresee(examined.after, runs_corrected(examined)) | foresee_cash(examined.after, examined.parts)


def submit(by: User, sources: list[Source], reason: str, then_run: Run | None = None) -> Delivery:
    """Preview and confirm in one step, for rows that the person has just typed or posted."""
    with locked():
        delivery = show_first(by, sources)
        if delivery.status == Status.PREVIEWED:
            confirm(by, delivery, reason, then_run)
    return delivery


def store_previewed(by: User, delivery: Delivery, reason: str) -> None:
    intake = Intake.of([original(file) for file in delivery.files])
    if intake.examined.understood() != delivery.understood:
        raise Conflict(
            "The reference data has changed since this preview, so it would not store what was shown. Upload it again."
        )
    _store(by, delivery, intake, _put(intake), reason)


def store_at_once(by: Actor, sources: list[Source], reason: str) -> None:
    """For rows that another approved request has shown to its approver."""
    intake = Intake.of(sources)
    if intake.is_news:
        _store(by, intake.kept(by, Status.STORED), intake, _put(intake), reason)


def _put(intake: Intake) -> tuple[list[str], dict[str, str]]:
    examined = intake.examined
    reference = {
        feed.name: files.put_frame(getattr(examined.checked.reference, feed.name))
        for feed in REFERENCE
        if feed.name in examined.changed
    }
    return [files.put_frame(part.load()) for part in examined.parts], reference


def _store(
    by: Actor, delivery: Delivery, intake: Intake, digests: tuple[list[str], dict[str, str]], reason: str
) -> None:
    examined, (last, reference) = intake.examined, latest_delivery()
    after = examined.checked.reference
    delivery.status, delivery.sequence, delivery.reference = Status.STORED, last + 1, reference | digests[1]
    delivery.save()
    if intake.new_parameters and examined.checked.parameters:  # first, since they say whom a price bears on
        versions.import_versions(by, examined.checked.parameters)
    parts = StoredPart.objects.bulk_create(
        StoredPart(
            delivery=delivery,
            digest=digest,
            bears_on=" ".join(bears_on(part, after)),
            **{name: getattr(part, name) for name in ("feed", "division", "first", "last", "rows", "roster")},
        )
        for part, digest in zip(examined.parts, digests[0], strict=True)
    )
    record(by, "delivery.stored", delivery, reason, after=fingerprint(delivery, parts))
    if examined.changed:
        records.update(by, examined.changed, examined.book.reference, after, f"Batch {delivery.pk}. {reason}".strip())
    # Before anything follows from it, so that no call gets ahead of its suspect.
    settled = _suspecting.take(by, delivery, examined, intake.suspicions)
    follow(by, runs_corrected(examined), f"Batch {delivery.pk} has corrected or added to its input.")
    take_in(by, examined.parts, current_book())
    if settled:
        _suspecting.release(by)
    if examined.changed:
        for division in DIVISIONS:
            try_failed_runs_again(division, EVER)
    wake_scheduler()


def fingerprint(delivery: Delivery, parts: list[StoredPart]) -> dict[str, Any]:
    """What the audit trail holds of a stored delivery, by which `verify` knows that its files are the same."""
    return {
        "originals": [f"{file['name']} {file['digest']}" for file in delivery.files],
        "parts": [f"{part} {part.first} to {part.last} {part.digest}" for part in parts],
        "reference": delivery.reference,
    }
