"""Taking a delivery in, all or nothing, with all that follows from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from django.db.models import Min

from charges.calls.models import Call
from charges.calls.queries import open_calls
from charges.desk.deliveries import storing
from charges.desk.deliveries.call_preview import foresee, foresee_cash
from charges.desk.deliveries.opening_parameters import (
    has_figures,
    notes_on_approved_versions,
    refuse_a_change,
    with_stored_choices,
)
from charges.desk.deliveries.storing import Ready
from charges.desk.running.affected import by_division, runs_corrected
from charges.desk.suspects import tracking
from charges.feeds.definitions import FEEDS
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.feeds.store.book import current_book, latest_delivery
from charges.feeds.store.changes import Examined, examine
from charges.feeds.store.checked_files import CheckedFiles
from charges.feeds.store.originals import keep, original
from charges.feeds.store.preview import preview
from charges.feeds.suspects.finding import Suspicion
from charges.runs.models import Run
from margin_admin.clock import AsOf, now
from margin_admin.errors import Conflict, Forbidden, listed
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.database.retry import Overtaken, again
from margin_admin.governance.models import Actor, User
from margin_admin.governance.roles import Power
from parameters import versions
from parameters.schedules.timeline import Timeline

DELIVERY = "delivery"
Status = Delivery.Status


@dataclass(frozen=True)
class Intake:
    """A delivery examined against the store as it stood after delivery number `after`."""

    sources: list[Source]
    examined: Examined
    after: int
    new_parameters: bool
    suspicions: Sequence[Suspicion]
    reference: dict[str, str]  # the store's files of it
    withdrawn: list[int]
    parameters: Timeline  # the store's

    @classmethod
    def of(cls, sources: list[Source], earlier: CheckedFiles | None = None) -> "Intake":
        after = latest_delivery()[0]
        book = current_book()
        stored = versions.timeline()
        sources, kept = with_stored_choices(sources)
        if earlier and earlier.holds_for(sources, book.reference_files, stored):
            examined = examine(sources, book, earlier.checked)
        else:
            examined = examine(sources, book)
        wanted = examined.checked.parameters
        judged_under = wanted if wanted and not has_figures() else stored
        suspicions = tracking.examine(examined, judged_under)
        examined.notes.extend(kept)
        is_new = False
        if wanted and has_figures():
            refuse_a_change(wanted, next(source for source in sources if source.is_parameters))
        elif wanted:
            examined.notes.extend(notes_on_approved_versions())
            is_new = bool(versions.not_stored(wanted) or versions.not_in(wanted))
        return cls(sources, examined, after, is_new, suspicions, book.reference_files, book.withdrawn, stored)

    def has_rows_of(self, feed: str, first: AsOf, last: AsOf) -> bool:
        """Even rows that were nothing new, since they would now be a correction."""
        rows = self.examined.checked.dated.get(feed)
        if rows is None:
            return False
        dated_by = FEEDS[feed].dated_by
        if not dated_by:
            return True
        span = (first.stamp, last.stamp) if dated_by == "as_of" else (first.day, last.day)
        return bool(rows[dated_by].is_between(*span).any())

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
    read: list[CheckedFiles] = []
    return again(lambda: prepare_delivery(by, sources, read)())


def prepare_delivery(
    by: Actor, sources: list[Source], read: list[CheckedFiles] | None = None
) -> Callable[[], Delivery]:
    """Does all that is slow now, and gives the step that stores it. `read` keeps its reading for another try."""
    require(by, Power.DELIVER)
    intake = Intake.of(sources, read.pop() if read else None)
    if read is not None:
        read.append(CheckedFiles(intake.sources, intake.examined.checked, intake.reference, intake.parameters))
    if not intake.is_news:
        return lambda: intake.unsaved(by, Status.UNCHANGED)
    delivery = intake.kept(by, Status.STORED)
    ready = Ready.of(intake)

    @locked()
    def write() -> Delivery:
        if ready.is_overtaken():
            raise Overtaken
        storing.store(by, delivery, ready, "")
        return delivery

    return write


def show_first(by: User, sources: list[Source]) -> Delivery:
    """Reads a person's files and keeps them aside, with a preview. Nothing reaches the book yet."""
    delivery, _ = prepare_preview(by, sources)
    with locked():
        save_preview(by, delivery)
    return delivery


def prepare_preview(by: User, sources: list[Source]) -> tuple[Delivery, Intake]:
    require(by, Power.ACT)
    intake = Intake.of(sources)
    status = Status.PREVIEWED if intake.is_news else Status.UNCHANGED
    return intake.kept(by, status, understood=intake.examined.understood()), intake


def save_preview(by: User, delivery: Delivery) -> None:
    delivery.save()
    record(by, "delivery.previewed", delivery, after={file["name"]: file["digest"] for file in delivery.files})


def confirm(by: User, delivery: Delivery, reason: str, then_run: Run | None = None) -> None:
    """Stores what was previewed; or once a run exists, asks a second person to."""
    check_sender(by, delivery)
    again(lambda: prepare_sending_on(by, delivery, None, reason, then_run)())


def check_sender(by: User, delivery: Delivery) -> None:
    require(by, Power.ACT)
    if delivery.sender != str(by):
        raise Forbidden("Only the person who uploaded this delivery can submit it.")


def prepare_sending_on(
    by: User, delivery: Delivery, intake: Intake | None, reason: str, then_run: Run | None = None
) -> Callable[[], None]:
    """Does all that is slow now, and gives the step that writes."""
    ready = None
    payload: dict[str, Any] = {}
    if delivery.status == Status.PREVIEWED and not Run.objects.exists():
        ready = ready_to_store(delivery, intake)
    elif delivery.status == Status.PREVIEWED and Call.objects.exists():
        payload = _foreseen(intake or _read_again(delivery))

    @locked()
    def write() -> None:
        delivery.refresh_from_db()
        if delivery.status != Status.PREVIEWED:
            raise Conflict(f"This delivery is no longer a preview. Its status is: {delivery.get_status_display()}.")
        if not Run.objects.exists():
            store_previewed(by, delivery, reason, ready)
            return
        holds = open_calls().filter(pk__in=list(payload.get("calls", {})), hold_until__gt=now())
        due_at = holds.aggregate(first=Min("hold_until"))["first"]
        asked = payload | {"delivery": delivery.pk, "then_run": then_run and then_run.pk}
        delivery.proposal = approvals.propose(by, DELIVERY, _title(delivery), reason, asked, due_at=due_at)
        delivery.status = Status.PENDING
        delivery.save()

    return write


def _title(delivery: Delivery) -> str:
    """What it would do, for a list of requests."""
    changes = [table["headline"] for table in delivery.preview if "headline" in table]
    title = listed(changes, 3) if changes else str(delivery)
    return title[0].upper() + title[1:]


def _foreseen(intake: Intake) -> dict[str, Any]:
    examined = intake.examined
    paid = foresee_cash(examined.after, examined.parts, has_edits=bool(examined.changed))
    corrected = runs_corrected(examined, by_division(examined.parts, examined.after.reference))
    return foresee(examined.after, corrected) | paid


def submit(by: User, sources: list[Source], reason: str, then_run: Run | None = None) -> Delivery:
    """Preview and confirm in one step, for rows that the person has just typed or posted."""
    return again(lambda: prepare_submission(by, sources, reason, then_run)())


def prepare_submission(
    by: User, sources: list[Source], reason: str, then_run: Run | None = None
) -> Callable[[], Delivery]:
    delivery, intake = prepare_preview(by, sources)
    send_on = prepare_sending_on(by, delivery, intake, reason, then_run)

    @locked()
    def write() -> Delivery:
        save_preview(by, delivery)
        if delivery.status == Status.PREVIEWED:
            send_on()
        return delivery

    return write


def _read_again(delivery: Delivery) -> Intake:
    return Intake.of([original(file) for file in delivery.files])


def ready_to_store(delivery: Delivery, intake: Intake | None = None) -> Ready:
    intake = intake or _read_again(delivery)
    # A preview made under 0.1.0 recorded only its own rows.
    if delivery.understood not in (intake.examined.understood(), intake.examined.digest_of_its_rows()):
        raise Conflict(
            "The reference data has changed since this preview, so it would not store what was shown. Upload it again."
        )
    return Ready.of(intake)


def store_previewed(by: User, delivery: Delivery, reason: str, ready: Ready | None = None) -> None:
    """Under the lock. `ready` is what was worked out before taking it."""
    if ready and ready.is_overtaken():
        raise Overtaken
    storing.store(by, delivery, ready or ready_to_store(delivery), reason)


def store_at_once(by: Actor, sources: list[Source], reason: str) -> None:
    """For rows that another approved request has shown to its approver."""
    intake = Intake.of(sources)
    if intake.is_news:
        storing.store(by, intake.kept(by, Status.STORED), Ready.of(intake), reason)
