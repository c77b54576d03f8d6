"""The stored notices, versions of schedules, calendar changes and reviews."""

import datetime as dt
import json
from functools import lru_cache

from django.db import models
from django.db.models.functions import Cast
from django.urls import reverse

from margin_admin.clock import now
from margin_admin.governance.models import Proposal, User
from margin_admin.storage.watched import Watched
from members.models import DIVISION_CHOICES
from parameters.calendars.business_days import MARKETS
from parameters.schedules import schedules_of
from parameters.schedules.base import Schedule
from parameters.schedules.timeline import Version


class Notice(Watched):
    """A published Important Notice. A draft lives in its request, so nothing here is ever private."""

    class Category(models.TextChoices):
        PARAMETERS = "parameters", "Margin parameters"
        VOLATILE_MARKET = "volatile_market", "Volatile market"
        OPERATIONS = "operations", "Operations"
        CORRECTION = "correction", "Correction"
        GENERAL = "general", "General"

    reference = models.CharField(max_length=20, unique=True)
    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    year = models.PositiveSmallIntegerField()
    number = models.PositiveIntegerField()
    published_at = models.DateTimeField()
    addressees = models.CharField(max_length=200)
    category = models.CharField(max_length=20, choices=Category)
    subject = models.CharField(max_length=200)
    effective = models.DateField(null=True, blank=True)
    body = models.TextField()
    changes = models.JSONField(default=list, help_text="Rows of label, old value and new value.")
    corrects = models.ForeignKey("self", models.PROTECT, null=True, blank=True, related_name="corrections")
    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="notices")
    pdf = models.CharField(max_length=64)

    frozen = "all"
    stored_files = ("pdf",)

    class Meta:
        ordering = ["-id"]
        verbose_name = "Important Notice"
        constraints = [models.UniqueConstraint(fields=["division", "year", "number"], name="one_notice_a_number")]

    def __str__(self) -> str:
        return f"{self.reference}: {self.subject}"

    def get_absolute_url(self) -> str:
        return reverse("public:notice", args=[self.reference])


class ScheduleVersion(Watched):
    class Origin(models.TextChoices):
        OPENING = "opening", "Opening values"
        IMPORTED = "imported", "Imported before the first run"
        APPROVED = "approved", "Approved"

    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    schedule = models.CharField(max_length=40)
    effective = models.DateField(null=True, blank=True)
    values = models.JSONField()
    origin = models.CharField(max_length=10, choices=Origin)
    created_at = models.DateTimeField(default=now)
    proposal = models.ForeignKey(Proposal, models.PROTECT, null=True, blank=True, related_name="versions")
    notice = models.ForeignKey(Notice, models.PROTECT, null=True, blank=True, related_name="versions")
    withdrawn = models.BooleanField(default=False)
    ended_on = models.DateField(null=True, blank=True, help_text="The last day of a declaration that was ended early.")
    closing_notice = models.ForeignKey(Notice, models.PROTECT, null=True, blank=True, related_name="+")

    frozen = ("division", "schedule", "effective", "values", "origin", "proposal_id", "notice_id")
    stored_files = ()

    class Meta:
        ordering = ["id"]
        verbose_name = "parameter version"
        constraints = [
            models.CheckConstraint(
                condition=~models.Q(origin="approved") | models.Q(proposal__isnull=False, effective__isnull=False),
                name="an_approved_version_has_its_proposal",
            )
        ]

    def __str__(self) -> str:
        return f"{self.division} {self.definition.title}, from {self.effective or 'the start'}"

    @property
    def definition(self) -> type[Schedule]:
        return schedules_of(self.division)[self.schedule]

    @property
    def version(self) -> Version:
        """The typed version that this row holds, with any early end applied."""
        return _version(self.pk, self.division, self.schedule, self.effective, self.ended_on, json.dumps(self.values))


def versions_in(stored: models.QuerySet[ScheduleVersion]) -> list[Version]:
    """Each row's `version`, in a quarter of the time that making records and parsing their JSON would take."""
    values = Cast("values", models.TextField())
    return [_version(*row) for row in stored.values_list("pk", "division", "schedule", "effective", "ended_on", values)]


@lru_cache(maxsize=1024)  # every run, tick and page would otherwise validate every version again
def _version(
    key: int, division: str, schedule: str, effective: dt.date | None, ended_on: dt.date | None, values: str
) -> Version:
    stated = json.loads(values) | ({"until": str(ended_on)} if ended_on else {})
    return Version(division, schedules_of(division)[schedule].read(stated), effective, key)


class CalendarChange(models.Model):
    """A day on which staff overrule the published holidays. The latest for a day holds."""

    market = models.CharField(max_length=10, choices=MARKETS)
    day = models.DateField()
    name = models.CharField(max_length=100)
    closed = models.BooleanField()
    closes_at = models.TimeField(null=True, blank=True)

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["id"]
        constraints = [
            models.CheckConstraint(
                condition=models.Q(closed=False) | models.Q(closes_at=None), name="a_closure_has_no_closing_time"
            )
        ]

    def __str__(self) -> str:
        return f"{MARKETS[self.market]}, {self.day}"


class Review(models.Model):
    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    schedule = models.CharField(max_length=40)
    reviewer = models.ForeignKey(User, models.PROTECT, related_name="+")
    finding = models.TextField()
    day = models.DateField()

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Review of {self.division} {schedules_of(self.division)[self.schedule].title} on {self.day}"
