"""A stored study: what was asked, how far it has got, and what it found."""

from django.db import models

from margin_admin.clock import now
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.roles import SCHEDULER
from members.models import DIVISION_CHOICES


class Study(models.Model):
    """An impact study, a calibration or a sensitivity analysis. None touches a live result."""

    class Kind(models.TextChoices):
        IMPACT = "impact", "Impact study"
        CALIBRATION = "calibration"
        SENSITIVITY = "sensitivity", "Sensitivity analysis"

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        FINISHED = "finished"
        FAILED = "failed"
        CANCELLED = "cancelled"

    UNDER_WAY = (Status.QUEUED, Status.RUNNING)

    kind = models.CharField(max_length=12, choices=Kind)
    title = models.CharField(max_length=200)
    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    first = models.DateField()
    last = models.DateField()
    proposal = models.ForeignKey(Proposal, models.PROTECT, null=True, blank=True, related_name="studies")
    question = models.JSONField(help_text="The values that each side replaces; or what is to be calibrated, and how.")
    reference = models.JSONField(help_text="With last_part, the book as it stood when the study was asked for.")
    last_part = models.BigIntegerField()
    runs = models.JSONField(help_text="The ids of the stored runs whose times it replays.")
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED)
    steps = models.PositiveIntegerField(default=1)
    done_before = models.PositiveIntegerField(default=0)
    done_after = models.PositiveIntegerField(default=0)
    sides = models.JSONField(default=dict, help_text="The stored files of the two replays.")
    pieces = models.JSONField(default=dict, help_text="Those of each job, where it is split by days.")
    evidence = models.JSONField(default=list, help_text="The tables of a calibration or a sensitivity analysis.")
    message = models.TextField(blank=True)
    requested_by = models.ForeignKey(
        User, models.PROTECT, null=True, blank=True, related_name="+", help_text="Blank for the scheduler."
    )
    requested_at = models.DateTimeField(default=now)
    finished_at = models.DateTimeField(null=True, blank=True)

    stored_files = ("reference.*", "sides.*.*", "pieces.*.*")

    class Meta:
        ordering = ["-id"]
        verbose_name_plural = "studies"

    def __str__(self) -> str:
        return self.title

    @property
    def done(self) -> int:
        """How many of its `steps` are done."""
        return self.done_before + self.done_after

    @property
    def asker(self) -> str:
        return self.requested_by.username if self.requested_by else str(SCHEDULER)
