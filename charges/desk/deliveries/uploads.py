"""A large upload is read, sent on and stored by a worker, and whoever asked watches its progress."""

from collections.abc import Callable, Iterable
from dataclasses import asdict

from django.conf import settings

from charges.calls.relief import lowering
from charges.desk.deliveries import intake
from charges.desk.deliveries.storing import Ready
from charges.feeds.models import Delivery, Upload
from charges.feeds.sources import Source
from charges.feeds.store.originals import keep, original
from charges.runs import queueing
from charges.runs.models import Run
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.database.retry import again
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import Power
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.links import staff_url

UPLOAD = "upload"
_READING = 1  # places in Upload.STAGES
_STORING = 2
Step = Upload.Step


def are_large(sources: Iterable[Source]) -> bool:
    return sum(len(source.content) for source in sources) >= settings.LARGE_UPLOAD_BYTES


def is_large(delivery: Delivery) -> bool:
    return sum(file.get("size", 0) for file in delivery.files) >= settings.LARGE_UPLOAD_BYTES


def starting(by: User, step: str, sources: list[Source], reason: str = "") -> Callable[[], Upload]:
    """Keeps the files now, and gives the step that queues them."""
    require(by, Power.DELIVER if step == Step.DELIVER else Power.ACT)
    upload = Upload(by=by, step=step, files=[keep(source) for source in sources], reason=reason)
    return lambda: _queue(upload)


@locked()
def send_on_later(by: User, delivery: Delivery, reason: str) -> Upload:
    intake.check_sender(by, delivery)
    if delivery.uploads.filter(finished_at=None).exists():
        raise Conflict("This delivery is already being processed.")
    return _queue(Upload(by=by, step=Step.SEND_ON, delivery=delivery, reason=reason))


def store_later(by: User, delivery: Delivery) -> None:
    _queue(Upload(by=by, step=Step.STORE, delivery=delivery))


@locked()
def _queue(upload: Upload) -> Upload:
    upload.save()
    named = {file["name"]: file["digest"] for file in upload.files}
    record(upload.by, "upload.queued", upload, upload.reason, after={"step": upload.step, "files": named})
    enqueue(UPLOAD, [upload.pk], lane=UPLOAD, rank=upload.pk)  # in turn, since a later one may correct an earlier
    return upload


def store_approved(proposal: Proposal, by: User, ready: Ready | None = None) -> None:
    delivery = Delivery.objects.get(pk=proposal.payload["delivery"])
    lowering.allow(proposal)
    intake.store_previewed(by, delivery, proposal.rationale, ready)
    if run := proposal.payload["then_run"]:
        queueing.rerun(by, Run.objects.get(pk=run))
    lowering.conclude(by)


def process_upload(job: Job) -> None:
    upload = Upload.objects.get(pk=job.subject)

    def work_out_and_write() -> None:
        Upload.objects.filter(pk=upload.pk).update(stage=_READING)
        write = _worked_out(upload)
        Upload.objects.filter(pk=upload.pk).update(stage=_STORING)
        with finishing(job):
            delivery = write()
            Upload.objects.filter(pk=upload.pk).update(delivery=delivery.pk, finished_at=now())

    again(work_out_and_write)


def _worked_out(upload: Upload) -> Callable[[], Delivery]:
    by = upload.by
    sources = [original(file) for file in upload.files]
    if upload.step == Step.DELIVER:
        return intake.prepare_delivery(by, sources)
    if upload.step == Step.SUBMIT:
        return intake.prepare_submission(by, sources, upload.reason)
    if upload.step == Step.PREVIEW:
        previewed, _ = intake.prepare_preview(by, sources)
        return _giving(previewed, lambda: intake.save_preview(by, previewed))
    delivery = Delivery.objects.get(uploads=upload)
    if upload.step == Step.SEND_ON:
        return _giving(delivery, intake.prepare_sending_on(by, delivery, None, upload.reason))
    ready = intake.ready_to_store(delivery)
    proposal = delivery.proposal
    assert proposal
    return _giving(delivery, lambda: store_approved(proposal, by, ready))


def _giving(delivery: Delivery, write: Callable[[], None]) -> Callable[[], Delivery]:
    def written() -> Delivery:
        write()
        return delivery

    return written


def give_up(job: Job, error: Exception) -> None:
    upload = Upload.objects.get(pk=job.subject)
    faults = error.faults if isinstance(error, Refusal) else [Fault(f"It could not be read or stored: {error}")]
    upload.faults = [asdict(fault) for fault in faults]
    upload.finished_at = now()
    upload.save()
    record(upload.by, "upload.refused", upload, str(faults[0]))
    if upload.step == Step.STORE:
        Delivery.objects.filter(uploads=upload).update(status=Delivery.Status.DROPPED)
    if upload.step in (Step.STORE, Step.DELIVER):  # nobody may be watching
        message = f"{upload.delivery or upload} was not stored. {faults[0]}"
        alerts.alert(f"upload {upload.pk}", alerts.Level.FAILURE, message, staff_url("upload_progress", upload.pk))
