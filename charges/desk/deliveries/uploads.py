"""Uploads that wait: large ones for a worker to read, confirm or store them, and any for an answer about a column."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict

from django.conf import settings

from charges.desk.deliveries import intake
from charges.feeds.columns.questions import Unanswered, questions_in
from charges.feeds.models import Delivery, Upload
from charges.feeds.sources import Source
from charges.feeds.store.layouts import question_as_json
from charges.feeds.store.originals import original, store_original
from margin_admin.clock import now
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.database.retry import TRIES, Overtaken, PreparedWrite
from margin_admin.governance.models import User
from margin_admin.governance.rehearsal.service import Refused
from margin_admin.governance.roles import Power
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.links import staff_url

UPLOAD = "upload"
_READING = 1  # places in Upload.STAGES
_STORING = 2
_RECENT = 20
Step = Upload.Step


def are_large(sources: Iterable[Source]) -> bool:
    """Whether these files are large enough to be left to a worker."""
    return sum(len(source.content) for source in sources) >= settings.LARGE_UPLOAD_BYTES


def is_large(delivery: Delivery) -> bool:
    """Whether the delivery's files are large enough to be left to a worker."""
    return sum(file.get("size", 0) for file in delivery.files) >= settings.LARGE_UPLOAD_BYTES


def keep_files(by: User, step: str, sources: list[Source], reason: str = "") -> Upload:
    """Puts the files in the store, which is slow, and returns an unsaved upload of them to `queue`."""
    powers = intake.WITHOUT_APPROVAL if step == Step.DELIVER else (Power.ACT,)
    require(by, *powers)
    return Upload(by=by, step=step, files=[store_original(source) for source in sources], reason=reason)


def preview(by: User, sources: list[Source]) -> Delivery | Upload:
    """Returns the preview of a person's files; or an upload of them, if they await a worker or an answer."""
    if are_large(sources):
        return queue(keep_files(by, Step.PREVIEW, sources))
    try:
        return intake.save_preview(by, sources)
    except Unanswered as refusal:
        upload = keep_files(by, Step.PREVIEW, sources)
        with locked():
            _note_refusal(upload, refusal)
        return upload


def questions_behind(delivery: Delivery, by: User) -> Upload | None:
    """The upload whose questions this person answered to get that preview, if there was one."""
    digests = [file["digest"] for file in delivery.files]
    asked = Upload.objects.filter(by=by, asked_at__lte=delivery.received_at).exclude(questions=[])
    latest = asked.only("files")[:_RECENT]
    return next((upload for upload in latest if [file["digest"] for file in upload.files] == digests), None)


@locked()
def confirm_later(by: User, delivery: Delivery, reason: str) -> Upload:
    """Queues the confirmation of a large preview."""
    intake.check_sender(by, delivery)
    if delivery.uploads.filter(finished_at=None).exists():
        raise Conflict("This delivery is already being processed.")
    return queue(Upload(by=by, step=Step.SEND_ON, delivery=delivery, reason=reason))


def store_later(by: User, delivery: Delivery) -> None:
    """Queues the storing of a large delivery that has been approved."""
    queue(Upload(by=by, step=Step.STORE, delivery=delivery))


@locked()
def queue(upload: Upload) -> Upload:
    """Saves the upload, and queues its job."""
    upload.save()
    named = {file["name"]: file["digest"] for file in upload.files}
    record(upload.by, "upload.queued", upload, upload.reason, after={"step": upload.step, "files": named})
    enqueue(UPLOAD, [upload.pk], lane=UPLOAD, rank=upload.pk)  # in turn, since a later one may correct an earlier
    return upload


def process_upload(job: Job) -> None:
    """Does an upload's step in a worker. Its result and the job's end are stored together."""
    upload = Upload.objects.get(pk=job.subject)
    row = Upload.objects.filter(pk=upload.pk)
    for _ in range(TRIES):
        row.update(stage=_READING)
        prepared = _prepare(upload)
        row.update(stage=_STORING)
        with suppress(Refused), locked():  # a request that its rehearsal refuses has lapsed, and its sender is told
            if prepared.is_overtaken():
                continue
            with finishing(job):
                delivery = prepared.write()
                row.update(delivery=delivery.pk, finished_at=now())
        return
    raise Overtaken


def _prepare(upload: Upload) -> PreparedWrite[Delivery]:
    sources = [original(file) for file in upload.files]
    if upload.step == Step.DELIVER:
        return intake.DirectDelivery.prepare(upload.by, sources)
    if upload.step == Step.SUBMIT:
        return intake.Submission.prepare(upload.by, sources, upload.reason)
    if upload.step == Step.PREVIEW:
        return intake.Preview.prepare(upload.by, sources)
    delivery = Delivery.objects.get(uploads=upload)
    if upload.step == Step.SEND_ON:
        return intake.Confirmation.prepare(upload.by, delivery, upload.reason)
    assert delivery.proposal
    return intake.ApprovedDelivery.prepare(upload.by, delivery, delivery.proposal)


def give_up(job: Job, error: Exception) -> None:
    """Records why an upload failed, and raises an alert if it was to be stored."""
    upload = Upload.objects.get(pk=job.subject)
    refusal = error if isinstance(error, Refusal) else Refusal(f"It could not be read or stored: {error}")
    _note_refusal(upload, refusal)
    if upload.step == Step.STORE:
        Delivery.objects.filter(uploads=upload).update(status=Delivery.Status.DROPPED)
    if upload.step in (Step.STORE, Step.DELIVER):  # nobody may be watching
        message = f"{upload.delivery or upload} was not stored. {refusal.faults[0]}"
        alerts.alert(f"upload {upload.pk}", alerts.Level.FAILURE, message, staff_url("upload_progress", upload.pk))


def _note_refusal(upload: Upload, refusal: Refusal) -> None:
    upload.faults = [asdict(fault) for fault in refusal.faults]
    if upload.files:  # which can be read again with the answers
        upload.questions = [question_as_json(question) for question in questions_in(refusal)]
    upload.finished_at = now()
    upload.save()
    record(upload.by, "upload.refused", upload, str(refusal.faults[0]))
