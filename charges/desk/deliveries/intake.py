"""Taking a delivery in, all or nothing: directly from a feed, or from a person by preview, confirmation and approval.

Each step's `prepare` does what is slow, outside the lock. Its `write` runs under the lock.
"""

from dataclasses import dataclass
from typing import Any

from charges.calls.relief import lowering
from charges.desk.deliveries import storing
from charges.desk.deliveries.examining import Intake
from charges.desk.deliveries.storing import ReadyToStore
from charges.desk.layouts import remembering, settling
from charges.desk.running.affected import first_reruns
from charges.feeds.models import Delivery
from charges.feeds.sources import Source
from charges.feeds.store.layouts import readings_of
from charges.feeds.store.originals import original
from charges.runs import queueing
from charges.runs.models import Run
from margin_admin.errors import Conflict, Forbidden, listed
from margin_admin.governance import approvals
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.database.retry import TRIES, Overtaken, PreparedWrite
from margin_admin.governance.models import Actor, Proposal, User
from margin_admin.governance.rehearsal import service as rehearsals
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.roles import Power

DELIVERY = "delivery"
WITHOUT_APPROVAL = (Power.DELIVER, Power.REPORT_CASH)
Status = Delivery.Status


def deliver(by: Actor, sources: list[Source]) -> Delivery:
    """Stores files from the command line or a system. A delivery with nothing new is returned unsaved."""
    intake = None
    for _ in range(TRIES):
        direct = DirectDelivery.prepare(by, sources, intake)
        intake = direct.intake
        if not intake.is_news:
            return direct.delivery
        with locked():
            if not direct.is_overtaken():
                return direct.write()
    raise Overtaken


def save_preview(by: User, sources: list[Source]) -> Delivery:
    """Reads a person's files and keeps them aside, with a preview. Nothing reaches the book yet."""
    preview = Preview.prepare(by, sources)
    with locked():
        return preview.write()


def confirm(by: User, delivery: Delivery, reason: str) -> Delivery:
    """Stores what was previewed; or once a run exists, asks a second person to."""
    check_sender(by, delivery)
    for _ in range(TRIES):
        confirmation = Confirmation.prepare(by, delivery, reason)
        with locked():
            if not confirmation.is_overtaken():
                return confirmation.write()
        delivery.refresh_from_db()  # what overtook it may be a second click on the same button
    raise Overtaken


def submit(by: User, sources: list[Source], reason: str, then_run: Run | None = None) -> Delivery:
    """Previews and confirms rows that a person has just typed or posted. Approval then reruns `then_run`."""
    for _ in range(TRIES):
        submission = Submission.prepare(by, sources, reason, then_run)
        with locked():
            if not submission.is_overtaken():
                return submission.write()
    raise Overtaken


def foresee(by: User, delivery: Delivery) -> Effects | None:
    """Rehearses a preview as if its sender had asked for approval. None if that would take a job."""
    payload = _payload(delivery, None)
    return rehearsals.foresee(Proposal(kind=DELIVERY, title=_title(delivery), proposer=by, payload=payload))


def check_sender(by: User, delivery: Delivery) -> None:
    """Refuses anyone but the person who uploaded the delivery."""
    require(by, Power.ACT)
    if delivery.sender != str(by):
        raise Forbidden("Only the person who uploaded this delivery can submit it.")


@dataclass(frozen=True)
class DirectDelivery(PreparedWrite[Delivery]):
    """Files from a feed, which are stored with no preview and no approval."""

    by: Actor
    intake: Intake
    delivery: Delivery
    ready: ReadyToStore | None  # None if nothing in it is new

    @classmethod
    def prepare(cls, by: Actor, sources: list[Source], earlier: Intake | None = None) -> "DirectDelivery":
        require(by, *WITHOUT_APPROVAL)
        intake = Intake.of(sources, earlier, is_bank_only=not by.can(Power.DELIVER))
        if not intake.is_news:
            return cls(by, intake, intake.as_delivery(by, Status.UNCHANGED), None)
        return cls(by, intake, intake.keep_files(by, Status.STORED), ReadyToStore.of(intake))

    def is_overtaken(self) -> bool:
        return self.ready is not None and self.ready.is_overtaken()

    def write(self) -> Delivery:
        if self.ready:
            storing.store(self.by, self.delivery, self.ready, "")
        return self.delivery


@dataclass(frozen=True)
class Preview(PreparedWrite[Delivery]):
    """A person's files, kept aside with what they would change."""

    by: User
    intake: Intake
    delivery: Delivery

    @classmethod
    def prepare(cls, by: User, sources: list[Source]) -> "Preview":
        require(by, Power.ACT)
        intake = Intake.of(sources)
        status = Status.PREVIEWED if intake.is_news or intake.layouts.has_own_answers else Status.UNCHANGED
        return cls(by, intake, intake.keep_files(by, status, understood=intake.examined.understood()))

    def write(self) -> Delivery:
        self.delivery.save()
        digests = {file["name"]: file["digest"] for file in self.delivery.files}
        record(self.by, "delivery.previewed", self.delivery, after=digests)
        return self.delivery


@dataclass(frozen=True)
class Confirmation(PreparedWrite[Delivery]):
    """A preview that its sender has accepted. Before the first run it is stored; afterwards it becomes a request."""

    by: User
    delivery: Delivery
    reason: str
    then_run: Run | None
    ready: ReadyToStore | None  # only before the first run

    @classmethod
    def prepare(
        cls, by: User, delivery: Delivery, reason: str, then_run: Run | None = None, intake: Intake | None = None
    ) -> "Confirmation":
        ready = None
        if delivery.status == Status.PREVIEWED and not Run.objects.exists():
            ready = _ready_as_previewed(delivery, intake or _read_again(delivery))
        return cls(by, delivery, reason, then_run, ready)

    def is_overtaken(self) -> bool:
        return self.ready is not None and self.ready.is_overtaken()

    def write(self) -> Delivery:
        delivery = self.delivery
        delivery.refresh_from_db()
        if delivery.status != Status.PREVIEWED:
            raise Conflict(f"This delivery is no longer a preview. Its status is: {delivery.get_status_display()}.")
        if self.ready and not Run.objects.exists():
            storing.store(self.by, delivery, self.ready, self.reason)
            remembering.ask_for_those_of(self.by, delivery, self.reason)
            return delivery
        payload = _payload(delivery, self.then_run)
        delivery.proposal = approvals.propose(self.by, DELIVERY, _title(delivery), self.reason, payload)
        delivery.status = Status.PENDING
        delivery.save()
        return delivery


@dataclass(frozen=True)
class Submission(PreparedWrite[Delivery]):
    """A preview and its confirmation, written together."""

    preview: Preview
    confirmation: Confirmation

    @classmethod
    def prepare(cls, by: User, sources: list[Source], reason: str, then_run: Run | None = None) -> "Submission":
        preview = Preview.prepare(by, sources)
        return cls(preview, Confirmation.prepare(by, preview.delivery, reason, then_run, preview.intake))

    def is_overtaken(self) -> bool:
        return self.confirmation.is_overtaken()

    def write(self) -> Delivery:
        delivery = self.preview.write()
        if delivery.status == Status.PREVIEWED:
            self.confirmation.write()
        return delivery


@dataclass(frozen=True)
class ApprovedDelivery(PreparedWrite[Delivery]):
    """A delivery that a second person approves. It is stored, and may lower the calls that they were shown."""

    by: User
    delivery: Delivery
    proposal: Proposal
    ready: ReadyToStore

    @classmethod
    def prepare(cls, by: User, delivery: Delivery, proposal: Proposal) -> "ApprovedDelivery":
        return cls(by, delivery, proposal, _ready_as_previewed(delivery, _read_again(delivery)))

    def is_overtaken(self) -> bool:
        return self.ready.is_overtaken()

    def write(self) -> Delivery:
        self.delivery.refresh_from_db()
        lowering.allow(self.proposal, first_reruns(self.ready.corrected))
        storing.store(self.by, self.delivery, self.ready, self.proposal.rationale)
        settling.remember_those_of(self.by, self.delivery, self.proposal)
        if run := self.proposal.payload["then_run"]:
            queueing.rerun(self.by, Run.objects.get(pk=run))
        lowering.conclude(self.by)
        return self.delivery


def _read_again(delivery: Delivery) -> Intake:
    remembering.refuse_if_answers_changed(delivery)
    return Intake.of([original(file) for file in delivery.files])


def _ready_as_previewed(delivery: Delivery, intake: Intake) -> ReadyToStore:
    """Makes the delivery ready to store, or refuses if its files now mean something other than its preview showed."""
    if not intake.is_news and not intake.layouts.has_own_answers:
        raise Conflict("All of it is already stored, so it would change nothing.")
    if not intake.examined.is_as_previewed(delivery.understood):
        cause = "What it would replace, or the reference data, has changed"
        if intake.layouts.readings and delivery.layouts is None:
            cause = "What it would replace, the reference data, or an answer about its columns, has changed"
        raise Conflict(f"{cause} since this preview, so it would not store what was shown. Upload it again.")
    return ReadyToStore.of(intake)


def _payload(delivery: Delivery, then_run: Run | None) -> dict[str, Any]:
    return {"delivery": delivery.pk, "then_run": then_run and then_run.pk}


def _title(delivery: Delivery) -> str:
    """What the delivery would change, as the title of its request."""
    changes = [table["headline"] for table in delivery.preview if "headline" in table]
    answered = [reading.layout for reading in readings_of(delivery) if reading.has_own_answers]
    changes += [f"remember {layout.answers} for {layout.feed}"[:100] for layout in answered]
    title = listed(changes, 3) if changes else str(delivery)
    return title[0].upper() + title[1:200]
