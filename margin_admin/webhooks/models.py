"""Endpoints, the events that they are still owed, and the record of each attempt."""

from django.db import models
from django.db.models import Q

from margin_admin.clock import now
from margin_admin.governance.models import User

LONGEST_URL = 500


class Endpoint(models.Model):
    """A reader of the feed, with its own cursor, to which each event is posted."""

    class Status(models.TextChoices):
        PENDING = "pending"
        ACTIVE = "active"
        REMOVED = "removed"

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    url = models.CharField(max_length=LONGEST_URL)
    status = models.CharField(max_length=10, choices=Status)
    role = models.CharField(max_length=20, blank=True, help_text="Its user's when it was added. Blank for the staff.")
    member = models.CharField(max_length=64, blank=True, help_text="Its user's when it was added.")
    secret = models.TextField(blank=True, help_text="Encrypted.")
    former_secret = models.TextField(blank=True, help_text="Encrypted. It signs too, for a day after a rotation.")
    rotated_at = models.DateTimeField(null=True, blank=True)
    added_at = models.DateTimeField(default=now)
    cursor = models.BigIntegerField(help_text="Each event up to this one has been received, or has a Resend.")
    replays = models.PositiveIntegerField(default=0, help_text="A turn that a replay overtakes moves no cursor.")
    failures = models.PositiveIntegerField(default=0, help_text="In a row. Each doubles the wait.")
    fault = models.TextField(blank=True, help_text="Why the last of them failed.")
    not_before = models.DateTimeField(default=now)

    stored_files = ()

    class Meta:
        ordering = ["-id"]
        constraints = [
            models.UniqueConstraint(fields=["user", "url"], condition=~Q(status="removed"), name="one_endpoint_a_url")
        ]

    def __str__(self) -> str:
        return f"Webhook {self.pk} of {self.user}"

    @property
    def audience(self) -> str:
        """The most that it may ever be sent."""
        if self.member:
            return f"The member {self.member}"
        return f"The {self.role} role" if self.role else "The whole desk"


class Resend(models.Model):
    """An event behind the cursor that must still be sent: it was set aside, or someone asked for it again."""

    endpoint = models.ForeignKey(Endpoint, models.PROTECT, related_name="resends")
    event = models.BigIntegerField()
    failures = models.PositiveIntegerField(default=0)
    not_before = models.DateTimeField(default=now)

    stored_files = ()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["endpoint", "event"], name="one_resend_an_event")]

    def __str__(self) -> str:
        return f"Event {self.event}"


class Attempt(models.Model):
    """One posting of an event. It keeps nothing of the event's data, nor of the reply's."""

    class Outcome(models.TextChoices):
        RECEIVED = "received"
        REJECTED = "rejected"  # the receiver found fault with this very event
        FAILED = "failed"  # the fault may be the event's or the receiver's
        UNREACHED = "unreached", "Not reached"  # nothing was sent
        UNSENT = "unsent", "Not sent"  # our own code could not serialize the event

    endpoint = models.ForeignKey(Endpoint, models.PROTECT, related_name="attempts")
    event = models.BigIntegerField()
    type = models.CharField(max_length=60)
    at = models.DateTimeField(db_index=True)
    milliseconds = models.PositiveIntegerField()
    outcome = models.CharField(max_length=10, choices=Outcome)
    answer = models.TextField()

    stored_files = ()

    class Meta:
        ordering = ["-id"]
        indexes = [models.Index(fields=["endpoint", "id"])]

    def __str__(self) -> str:
        return f"Attempt at event {self.event}"
