"""Stored stress tests and quarterly disclosures."""

from django.db import models
from django.db.models import Exists, OuterRef

from charges.runs.models import Run
from margin_admin.clock import now
from margin_admin.governance.models import Proposal


class StressTest(models.Model):
    """One close under the scenarios and deposits of the time of testing. A later test of it stands in its place."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="stress_tests")
    tested_at = models.DateTimeField(default=now)
    tables = models.JSONField(help_text="The stored file of its scenarios, its accounts and each table of results.")
    ratios = models.JSONField(help_text="For Cover 1 and 2, the worst scenario by each of the two ratios.")
    uncovered = models.JSONField(default=list, help_text="The historical scenarios that the stored history lacked.")

    frozen = "all"
    stored_files = ("tables.*",)

    class Meta:
        ordering = ["-run__as_of", "run__division", "-id"]

    def __str__(self) -> str:
        return f"Stress test of {self.run}"


def standing_tests(**where: object) -> models.QuerySet[StressTest]:
    """The last test of each close whose figures stand, latest close first."""
    later = StressTest.objects.filter(run=OuterRef("run"), pk__gt=OuterRef("pk"))
    return StressTest.objects.filter(~Exists(later), run__status=Run.Status.SUCCEEDED, **where).select_related("run")


class Disclosure(models.Model):
    """A quarter's files, as they were put up for approval."""

    quarter = models.CharField(max_length=6, help_text="Such as 2026Q3.")
    proposal = models.OneToOneField(Proposal, models.PROTECT, related_name="+")
    files = models.JSONField(help_text="The stored file of each, by its name.")
    notes = models.JSONField(help_text="How the figures were reached, and what they lack. These are published too.")
    published_at = models.DateTimeField(null=True, blank=True)

    frozen = ("quarter", "proposal_id", "files", "notes")
    stored_files = ("files.*",)

    class Meta:
        ordering = ["-quarter", "-id"]

    def __str__(self) -> str:
        return f"Quantitative disclosure for {self.quarter}"
