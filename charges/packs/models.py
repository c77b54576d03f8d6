"""An examiner's pack: what was asked for, how far it has got, and its zip."""

from django.db import models

from margin_admin.clock import now


class Pack(models.Model):
    """The records of a span of days, as one zip."""

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        FINISHED = "finished"
        FAILED = "failed"
        CANCELLED = "cancelled"

    UNDER_WAY = (Status.QUEUED, Status.RUNNING)

    first = models.DateField()
    last = models.DateField()
    requested_by = models.TextField()
    requested_at = models.DateTimeField(default=now)
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED)
    stage = models.CharField(max_length=100, blank=True)
    done = models.PositiveIntegerField(default=0)
    steps = models.PositiveIntegerField(default=1)
    message = models.TextField(blank=True, help_text="Why it failed.")
    finished_at = models.DateTimeField(null=True, blank=True)
    head = models.CharField(max_length=100, blank=True, help_text="Where the audit trail ended when it was begun.")
    summary = models.JSONField(default=list, help_text="Rows of subject, count and whether that needs explaining.")
    problems = models.JSONField(default=list, help_text="The first few things found changed, missing or unreadable.")
    problem_count = models.PositiveIntegerField(null=True, blank=True, help_text="Blank until it has finished.")
    size = models.BigIntegerField(null=True, blank=True, help_text="Of the zip, in bytes.")
    sha256 = models.CharField(max_length=64, blank=True, help_text="Of the zip.")
    parts = models.JSONField(default=list, help_text="The zip, cut into stored files so that none fills the memory.")

    frozen = ("first", "last", "requested_by", "requested_at")
    stored_files = ("parts.*",)

    class Meta:
        ordering = ["-id"]
        verbose_name = "examiner's pack"

    def __str__(self) -> str:
        return f"Examiner's pack {self.pk}: {self.first} to {self.last}"

    @property
    def folder(self) -> str:
        """The name of its zip, and of the one folder in that."""
        return f"examiners-pack-{self.pk}-{self.first}-to-{self.last}"
