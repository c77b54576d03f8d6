"""Jobs, the emails of the outbox, and the scheduler's heartbeat."""

from django.db import models

from margin_admin.clock import now


class Queue(models.TextChoices):
    LIVE = "live"
    MAIL = "mail"
    STUDIES = "studies"
    WEBHOOKS = "webhooks"


class Job(models.Model):
    """One piece of background work, and who holds it."""

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        DONE = "done"
        FAILED = "failed"

    kind = models.CharField(max_length=40)
    subject = models.BigIntegerField(help_text="The id of the run, email or study that it is for.")
    queue = models.CharField(max_length=10, choices=Queue)
    lane = models.CharField(max_length=20, blank=True, help_text="The jobs of a lane run one at a time, by rank.")
    rank = models.BigIntegerField(default=0)
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED)
    claims = models.PositiveIntegerField(default=0, help_text="Only the holder of the latest claim may finish it.")
    errors = models.PositiveIntegerField(default=0)
    hangs = models.PositiveIntegerField(default=0)
    error = models.TextField(blank=True)
    holder = models.CharField(max_length=300, blank=True)
    lease_until = models.DateTimeField(null=True, blank=True)
    not_before = models.DateTimeField(default=now)
    woken_at = models.DateTimeField(default=now)

    stored_files = ()

    class Meta:
        indexes = [models.Index(fields=["status", "lane", "rank"]), models.Index(fields=["kind", "subject"])]

    def __str__(self) -> str:
        return f"{self.kind} {self.subject}"


class Email(models.Model):
    class Status(models.TextChoices):
        QUEUED = "queued"
        RETRYING = "retrying"
        SENT = "sent"
        FAILED = "failed"
        BOUNCED = "bounced"  # after the server had accepted it. Another email has taken its place

    to = models.TextField(blank=True)
    subject = models.TextField()
    body = models.TextField()
    attachments = models.JSONField(default=dict, help_text="File name to stored file.")
    about = models.CharField(max_length=80, blank=True, db_index=True)
    member = models.CharField(max_length=64, blank=True, help_text="The member that it is for, if it is not for staff.")
    message_id = models.CharField(max_length=100)
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED, db_index=True)
    error = models.TextField(blank=True)
    created_at = models.DateTimeField(default=now)
    sent_at = models.DateTimeField(null=True, blank=True)

    stored_files = ("attachments.*",)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.subject


class Heartbeat(models.Model):
    """The one row that says when the scheduler first and last ticked."""

    first = models.DateTimeField(default=now)
    last = models.DateTimeField(default=now)
    tried_to = models.BigIntegerField(default=0, help_text="Each cycle that a part up to this one calls for is tried.")

    stored_files = ()

    def __str__(self) -> str:
        return f"Last tick at {self.last}"
