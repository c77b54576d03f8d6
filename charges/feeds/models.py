"""The records of securities, deliveries and their stored parts, senders' layouts, uploads, and the inbox."""

from django.db import models

from charges.feeds.definitions import SECURITY_TYPES
from margin_admin.clock import now
from margin_admin.errors import listed
from margin_admin.fields import AsOfField
from margin_admin.governance.models import Proposal, User
from members.models import Member
from members.terms import CODE_LENGTH


class Security(models.Model):
    code = models.CharField(max_length=CODE_LENGTH, primary_key=True)
    type = models.CharField(max_length=10, choices=SECURITY_TYPES)
    name = models.CharField(max_length=200, blank=True)
    coupon = models.FloatField(null=True, blank=True)
    maturity = models.DateField(null=True, blank=True)
    duration = models.FloatField(null=True, blank=True)
    category = models.CharField(max_length=CODE_LENGTH, blank=True)
    illiquid = models.BooleanField(default=False)
    diversified = models.BooleanField(default=False)
    maps_to = models.ForeignKey("self", models.PROTECT, null=True, blank=True, related_name="+")
    leverage = models.FloatField(default=1)
    issuer = models.ForeignKey(Member, models.PROTECT, null=True, blank=True, related_name="+")

    frozen = ("code",)
    stored_files = ()

    class Meta:
        ordering = ["code"]
        verbose_name_plural = "securities"
        constraints = [
            models.CheckConstraint(condition=models.Q(type__in=list(SECURITY_TYPES)), name="security_type_is_known"),
            models.CheckConstraint(condition=models.Q(coupon__gte=0), name="coupon_is_not_negative"),
        ]

    def __str__(self) -> str:
        return self.code


class Delivery(models.Model):
    """Files or rows that came in together, and that are stored whole or not at all."""

    class Status(models.TextChoices):
        PREVIEWED = "previewed", "Previewed, not stored"
        PENDING = "pending", "Awaiting approval"
        STORED = "stored"
        UNCHANGED = "unchanged", "Nothing new"
        DROPPED = "dropped", "Not approved"
        WITHDRAWN = "withdrawn"

    WAITING = (Status.PREVIEWED, Status.PENDING)

    status = models.CharField(max_length=10, choices=Status, db_index=True)
    sender = models.CharField(max_length=150)
    received_at = models.DateTimeField(default=now)
    sequence = models.PositiveBigIntegerField(null=True, unique=True, help_text="The order in which they were stored.")
    names = models.TextField(help_text="The files' names, for searching.")
    files = models.JSONField(
        help_text="Each file as it came: its name, its stored copy, and what the sender said of it."
    )
    contents = models.JSONField(help_text="Rows of file, feed and number of rows.")
    notes = models.JSONField(default=list)
    preview = models.JSONField(default=list, help_text="Tables of what was understood.")
    layouts = models.JSONField(
        null=True, blank=True, help_text="How its files were read, where they had an answer or needed one."
    )
    evidence = models.JSONField(default=list, help_text="What its controls, and its files' own totals, proved.")
    understood = models.CharField(max_length=64, blank=True, help_text="A hash of all that the preview stands for.")
    reference = models.JSONField(default=dict, help_text="The reference data afterwards: a stored file a feed.")
    proposal = models.ForeignKey(Proposal, models.PROTECT, null=True, blank=True, related_name="deliveries")

    frozen = ("sender", "files", "understood")
    stored_files = ("files.*.digest", "reference.*")

    class Meta:
        ordering = ["-id"]
        verbose_name_plural = "deliveries"

    def __str__(self) -> str:
        return f"Delivery {self.pk}: {listed((file['name'] for file in self.files), 3)}"


class StoredPart(models.Model):
    """One immutable piece of the book: a Parquet file, or some rows of one."""

    delivery = models.ForeignKey(Delivery, models.PROTECT, related_name="parts")
    feed = models.CharField(max_length=20)
    division = models.CharField(max_length=4, blank=True)
    first = AsOfField()
    last = AsOfField()
    rows = models.PositiveBigIntegerField()
    roster = models.CharField(max_length=16, blank=True)
    digest = models.CharField(max_length=64)
    offset = models.PositiveBigIntegerField(null=True, blank=True, help_text="Its first row, in a file that it shares.")
    bears_on = models.CharField(max_length=20, help_text="The divisions whose runs it can change.")
    replaces_whole = models.BooleanField(
        default=False,
        help_text="Stored by 0.2.0 or earlier, when a snapshot or a date's obligations came in one piece.",
    )

    frozen = "all"
    stored_files = ("digest",)

    class Meta:
        ordering = ["id"]
        indexes = [models.Index(fields=["feed", "last"])]

    def __str__(self) -> str:
        return f"{self.division} {self.feed}".strip()

    @classmethod
    def counting(cls) -> "models.QuerySet[StoredPart]":
        """Returns the parts whose delivery has not been withdrawn."""
        return cls.objects.exclude(delivery__in=Delivery.objects.filter(status=Delivery.Status.WITHDRAWN))


class KnownLayout(models.Model):
    """A feed's file with a certain set of headers, and what the desk knows of it. The audit trail has its past."""

    class Status(models.TextChoices):
        REMEMBERED = "remembered"
        AS_BEFORE = "as_before", "Awaits an answer"  # from before the upgrade
        NOT_REMEMBERED = "not_remembered"  # its sender gives the answers each time
        FORGOTTEN = "forgotten"

    key = models.CharField(max_length=64, unique=True, help_text="A hash of the feed and the headers.")
    feed = models.CharField(max_length=20)
    headers = models.JSONField()
    status = models.CharField(max_length=20, choices=Status, default=Status.NOT_REMEMBERED)
    answers = models.JSONField(default=dict, help_text="Those that the desk gives for a file that brings none.")
    seen = models.JSONField(default=dict, help_text="The values of each column that picks the rows.")
    delivery = models.ForeignKey(
        Delivery, models.PROTECT, null=True, blank=True, help_text="The last that asked or answered anything new."
    )
    # The last request that changed its answers.
    proposal = models.ForeignKey(Proposal, models.PROTECT, null=True, blank=True, related_name="+")
    approved_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    approved_at = models.DateTimeField(null=True, blank=True)

    frozen = ("key", "feed", "headers")
    stored_files = ()

    class Meta:
        ordering = ["feed", "-id"]
        verbose_name = "layout"

    def __str__(self) -> str:
        return f"Layout {self.pk}: {self.feed}, headed {listed(filter(None, self.headers), 8)}"


class Upload(models.Model):
    """Files that are not yet a delivery, as they await an answer; or a step of a large one, which a worker does."""

    class Step(models.TextChoices):
        PREVIEW = "preview"
        SEND_ON = "send_on"
        SUBMIT = "submit"  # both of those
        DELIVER = "deliver"
        STORE = "store"  # once approved

    STAGES = ("Waiting for a worker", "Reading and checking the files", "Storing the result")

    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    step = models.CharField(max_length=10, choices=Step)
    files = models.JSONField(default=list)
    reason = models.TextField(blank=True)
    delivery = models.ForeignKey(Delivery, models.PROTECT, null=True, blank=True, related_name="uploads")
    stage = models.PositiveSmallIntegerField(default=0)
    faults = models.JSONField(default=list)
    questions = models.JSONField(default=list, help_text="About its files' columns, if those refused it.")
    asked_at = models.DateTimeField(default=now)
    finished_at = models.DateTimeField(null=True, blank=True)

    stored_files = ("files.*.digest",)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Upload {self.pk}"


class Arrival(models.Model):
    """A file or folder that the inbox has dealt with. It is stored with its delivery, so none is delivered twice."""

    class Status(models.TextChoices):
        STORED = "stored"
        UNCHANGED = "unchanged", "Nothing new"
        REFUSED = "refused"

    key = models.CharField(max_length=40, unique=True, help_text="The name of the folder that it was moved into.")
    name = models.TextField()
    status = models.CharField(max_length=10, choices=Status)
    taken_at = models.DateTimeField(default=now, db_index=True)
    delivery = models.ForeignKey(Delivery, models.PROTECT, null=True, blank=True, related_name="arrivals")
    digest = models.CharField(max_length=64, db_index=True, help_text="A hash of the files that were read.")
    signature = models.CharField(max_length=64, help_text="A hash of its files' sizes and times.")
    receipt = models.JSONField()

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name


class Watch(models.Model):
    """The last look at the inbox, or at the results folder."""

    kind = models.CharField(max_length=10, primary_key=True)
    path = models.TextField()
    looked_at = models.DateTimeField()
    waiting = models.JSONField(default=dict, help_text="What was seen of each entry that is not yet delivered.")

    stored_files = ()

    def __str__(self) -> str:
        return f"Last look at the {self.kind} folder"
