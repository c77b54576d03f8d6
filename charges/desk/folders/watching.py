"""What the two folders share: a job at each tick, the record of its last look, and an alert while it fails."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings

from charges.feeds.models import Watch
from margin_admin.clock import now
from margin_admin.errors import Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked
from margin_admin.governance.roles import WORKER
from margin_admin.jobs.leases import unfinished
from margin_admin.jobs.models import Job
from margin_admin.jobs.queue import enqueue
from margin_admin.pages.links import list_url
from margin_admin.units import show


@dataclass(frozen=True)
class Folder:
    """One of the two folders. `kind` names its job, its lane and its `Watch`."""

    kind: str
    setting: str
    title: str
    effect: str  # of its being out of use

    @property
    def path(self) -> Path | None:
        path: Path | None = getattr(settings, self.setting)
        return path

    def watch(self) -> Watch | None:
        """The record of the last look at this path, if there has been one."""
        return Watch.objects.filter(kind=self.kind, path=self._shown_path).first()

    def queue_a_look(self) -> None:
        """Queues the folder's job, unless it is queued already. Alerts the staff if that has waited too long."""
        if not self.path:
            return
        waiting = unfinished().filter(kind=self.kind)
        if job := waiting.first():
            if now() - job.not_before > dt.timedelta(seconds=settings.JOB_SECONDS):
                self._alert(f"Its job has not ended since {show(job.not_before)}. Check the mount and the workers.")
            return
        with locked():  # another scheduler may have been here first
            if not waiting.exists():
                Job.objects.filter(kind=self.kind).delete()  # or there would be thousands a day
                enqueue(self.kind, [0], lane=self.kind)

    def open(self, own: str) -> Path:
        """Returns the folder. `own` names something that each look leaves in it, and that a bare mount point lacks."""
        root = self.path
        if not root:
            raise Refusal(f"MARGIN_ADMIN_{self.setting} is set for the scheduler, but not for the worker.")
        was_in_use = self.watch() is not None
        if not was_in_use and root.parent.is_dir():
            root.mkdir(exist_ok=True)
        if not root.is_dir():
            raise Refusal(f"There is no folder {self._shown_path}. Mount it, or make it.")
        if was_in_use and not (root / own).exists():
            message = (
                f"{self.title} has been emptied or replaced: {self._shown_path} no longer holds {own}.\n"
                "It is used as it now is. If a mount has gone, this is the wrong folder: mount it again."
            )
            alerts.alert(f"{self.kind} replaced", alerts.Level.FAILURE, message, page_url())
        return root

    def note_look(self, waiting: dict[str, dict[str, str]] | None = None) -> None:
        """Records that the folder was in use just now."""
        found = {"path": self._shown_path, "looked_at": now(), "waiting": waiting or {}}
        Watch.objects.update_or_create(kind=self.kind, defaults=found)

    def note_success(self) -> None:
        alerts.resolve(WORKER, self.alert_key, "It works again.")

    def give_up(self, job: Job, error: Exception) -> None:
        """Alerts the staff. The next tick queues another job."""
        self._alert(readable(str(error)))

    @property
    def alert_key(self) -> str:
        return f"{self.kind} folder"

    @property
    def _shown_path(self) -> str:
        return readable(str(self.path))

    def _alert(self, why: str) -> None:
        message = f"{self.title} is not working. {why}\n{self.effect} It catches up by itself once that is put right."
        alerts.alert(self.alert_key, alerts.Level.FAILURE, message, page_url())
        alerts.reword(self.alert_key, message)


INBOX = Folder("inbox", "INBOX", "The inbox", "Files that are put there may not be delivered.")
RESULTS = Folder("results", "RESULTS", "The results folder", "What it holds may be incomplete or out of date.")


def page_url() -> str:
    return list_url("feeds_arrival")


def readable(text: str) -> str:
    """Returns a file's name, or words that quote one, without control characters or bytes that are not UTF-8."""
    return "".join(char if char.isprintable() else "\N{REPLACEMENT CHARACTER}" for char in text)


def own_folder(root: Path, *names: str) -> Path:
    """Makes a folder within the root. Others can write there, so a link in its place is refused."""
    folder = root
    for name in names:
        folder /= name
        if folder.is_symlink():
            raise Refusal(f"{folder} is a symbolic link, and none is followed. Remove it.")
        folder.mkdir(exist_ok=True)
    return folder
