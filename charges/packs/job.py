"""The job that makes a pack. It takes the lock only to say that it has finished."""

import hashlib
import tempfile
import time
from typing import IO

from charges.packs.contents import calls, parameters, roles, runs, trail, verification, waivers
from charges.packs.contents.section import Scope, Section
from charges.packs.models import Pack
from charges.packs.output import index
from charges.packs.output.archive import Archive
from margin_admin.clock import now
from margin_admin.governance.audit import record
from margin_admin.governance.models import AuditHead
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import finishing, note_progress
from margin_admin.jobs.models import Job
from margin_admin.storage import files

PART_BYTES = 8 * 2**20
_BETWEEN_REPORTS = 1  # seconds
# In the order of the index.
_SECTIONS = {
    "Waivers": waivers.write,
    "Exposures not called": calls.write_uncalled,
    "Late payments": calls.write_lateness,
    "Parameter changes": parameters.write,
    "Runs and their input": runs.write,
    "Roles": roles.write,
    "Audit trail": trail.write,
}


class Cancelled(Exception):
    """The pack was cancelled. It is no Refusal, which a section would note and go on from."""


class _Progress:
    """Keeps the pack's row, and the job's lease, up to date."""

    def __init__(self, pack: Pack, steps: int) -> None:
        self.pack = pack
        self.steps = steps
        self.done = 0
        self.reported = time.monotonic()

    def begin(self, stage: str) -> None:
        """Starts the next step."""
        _update(self.pack, status=Pack.Status.RUNNING, stage=stage, done=self.done, steps=self.steps)
        self.done += 1
        note_progress()

    def pulse(self) -> None:
        """Says that a long step has not hung."""
        note_progress()
        if time.monotonic() - self.reported > _BETWEEN_REPORTS:
            self.reported = time.monotonic()
            if not Pack.objects.filter(pk=self.pack.pk, status__in=Pack.UNDER_WAY).exists():
                raise Cancelled


def make(job: Job) -> None:
    """Writes the pack to a temporary file, and stores that."""
    pack = Pack.objects.get(pk=job.subject)
    try:
        _make(job, pack)
    except Cancelled:
        with finishing(job):
            pass


def _make(job: Job, pack: Pack) -> None:
    scope = Scope(pack.first, pack.last, AuditHead.objects.get(), now())
    pieces = verification.pieces_of(scope)
    progress = _Progress(pack, len(pieces) + len(_SECTIONS) + 1)
    with tempfile.TemporaryFile() as file:
        with Archive(file, pack.folder, str(pack), progress.pulse) as archive:
            checked = Section("Verification")  # first, so that no section reads a changed file from a cache
            verification.write(archive, scope, checked, pieces, lambda: progress.begin("Verifying the records"))
            sections = []
            for title, write in _SECTIONS.items():
                progress.begin(f"Writing: {title.lower()}")
                sections.append(Section(title))
                with archive.noting(f"The section “{title}” is incomplete"):
                    write(archive, scope, sections[-1])
            sections.append(checked)
            progress.begin("Storing the zip")
            index.write(archive, scope, pack, sections)
        stored = _stored(file, progress)
    summary = [[each.subject, each.count, each.needs_explaining] for _, each in index.counts_of(sections)]
    found = {"head": str(scope.head), "problem_count": len(archive.problems)}
    with finishing(job):
        _update(pack, status=Pack.Status.FINISHED, finished_at=now(), stage="", done=progress.steps)
        problems = archive.problems[: index.MOST_PROBLEMS]
        Pack.objects.filter(pk=pack.pk).update(summary=summary, problems=problems, **found, **stored)
        record(WORKER, "pack.finished", pack, after=found | {"sha256": stored["sha256"], "size": stored["size"]})


def _stored(file: IO[bytes], progress: _Progress) -> dict[str, object]:
    """Puts the zip in the file store, and returns its fields of the pack."""
    file.seek(0)
    whole = hashlib.sha256()
    parts = []
    while content := file.read(PART_BYTES):
        whole.update(content)
        parts.append(files.put(content))
        progress.pulse()
    return {"parts": parts, "sha256": whole.hexdigest(), "size": file.tell()}


def _update(pack: Pack, **changed: object) -> None:
    if not Pack.objects.filter(pk=pack.pk, status__in=Pack.UNDER_WAY).update(**changed):
        raise Cancelled


def give_up(job: Job, error: Exception) -> None:
    """Marks the job's pack as failed, unless it has already ended."""
    under_way = Pack.objects.filter(pk=job.subject, status__in=Pack.UNDER_WAY)
    if under_way.update(status=Pack.Status.FAILED, message=job.error, finished_at=now()):
        record(WORKER, "pack.failed", Pack.objects.get(pk=job.subject), job.error)
