"""The stored records of runs, of their charges and requirements, and of suspect data."""

from decimal import Decimal

from django.db import models
from django.db.models import Q

from charges.engine.inputs import CHECK, CYCLE
from margin_admin.clock import now
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.storage.watched import Watched
from members.models import DIVISION_CHOICES, Account
from members.terms import CODE_LENGTH, DIVISIONS


class Run(Watched):
    """One computation of a division's margin at one time: a cycle or a check."""

    class Status(models.TextChoices):
        QUEUED = "queued"
        RUNNING = "running"
        SUCCEEDED = "succeeded"
        FAILED = "failed"
        MISSED = "missed"
        REPLACED = "replaced"
        UNCHANGED = "unchanged", "Changed nothing"
        VOIDED = "voided"

    STAGES = ("Waiting for a worker", "Reading the book", "Computing the charges", "Storing the results and calls")

    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    as_of = AsOfField()
    date = models.DateField(db_index=True)
    kind = models.CharField(max_length=5, choices={CYCLE: "Cycle", CHECK: "Check"})
    status = models.CharField(max_length=10, choices=Status, default=Status.QUEUED)
    stage = models.PositiveSmallIntegerField(default=0)
    requested_by = models.CharField(max_length=150)
    requested_at = models.DateTimeField(default=now)
    started_at = models.DateTimeField(null=True, blank=True)
    finished_at = models.DateTimeField(null=True, blank=True)
    faults = models.JSONField(default=list)
    warnings = models.JSONField(default=list)
    is_stale = models.BooleanField(default=False, help_text="A check with no recent price for over half its value.")
    rerun_because = models.TextField(blank=True, help_text="Why it is marked for rerun, if it is.")
    replaces = models.ForeignKey("self", models.PROTECT, null=True, blank=True, related_name="replacements")
    notifies = models.BooleanField(default=False)
    manifest = models.CharField(max_length=64, blank=True, help_text="The stored file that lists all that it used.")
    tables = models.JSONField(default=dict, help_text="The stored file of each table of its results.")
    portfolios = models.PositiveIntegerField(null=True, blank=True)
    amount = MoneyField(null=True, blank=True, help_text="Required by a cycle, or charged by a check.")
    totals = models.JSONField(default=dict, help_text="Each component's sum, in cents.")
    is_archived = models.BooleanField(default=False, help_text="Its charges are in its stored files alone.")

    frozen = ("division", "as_of", "kind")
    stored_files = ("manifest", "tables.*")

    class Meta:
        ordering = ["-as_of", "division", "-id"]
        indexes = [
            models.Index(fields=["division", "status", "as_of"]),
            models.Index(fields=["-as_of", "division", "-id"]),
            models.Index(fields=["division", "kind", "as_of"]),
            models.Index(fields=["division", "id"], condition=Q(kind=CYCLE), name="cycles_as_asked_for"),
            models.Index(fields=["division"], condition=~Q(rerun_because=""), name="runs_marked"),
        ]
        constraints = [
            models.UniqueConstraint(
                fields=["division", "as_of"], condition=Q(status="succeeded"), name="one_current_run_a_time"
            ),
            models.UniqueConstraint(
                fields=["division", "as_of"],
                condition=Q(status__in=["queued", "running"]),
                name="one_waiting_run_a_time",
            ),
        ]

    def __str__(self) -> str:
        return f"{self.division} {self.as_of.label}" + ("" if self.as_of.is_close else f" {self.kind}")

    @property
    def has_results(self) -> bool:
        return bool(self.manifest)

    @property
    def is_waiting(self) -> bool:
        return self.status in (self.Status.QUEUED, self.Status.RUNNING)


def current(**where: object) -> models.QuerySet[Run]:
    """Returns the runs whose figures stand, latest first."""
    return Run.objects.filter(status=Run.Status.SUCCEEDED, **where)


def latest_cycles() -> list[Run]:
    """Returns each division's last cycle."""
    return [run for division in DIVISIONS if (run := current(division=division, kind=CYCLE).first())]


class Charge(models.Model):
    """One component of one portfolio. Rows come by the ten thousand, so their keys are not checked one by one."""

    run = models.ForeignKey(Run, models.DO_NOTHING, db_constraint=False, db_index=False, related_name="charges")
    account = models.ForeignKey(Account, models.DO_NOTHING, db_constraint=False, db_index=False, related_name="+")
    participant = models.CharField(max_length=CODE_LENGTH, blank=True)
    component = models.CharField(max_length=40)
    amount = MoneyField()

    frozen = "all"
    kept_while = "NOT EXISTS (SELECT 1 FROM runs_run WHERE id = OLD.run_id AND is_archived)"
    stored_files = ()
    ids_a_millisecond = 1000  # how many a restore skips, since a run stores so many at once

    class Meta:
        indexes = [models.Index(fields=["run", "id"]), models.Index(fields=["account", "id"])]

    def __str__(self) -> str:
        return f"{self.account_id} {self.component}"


class Requirement(Watched):
    run = models.ForeignKey(Run, models.DO_NOTHING, db_constraint=False, related_name="requirements")
    account = models.ForeignKey(Account, models.DO_NOTHING, db_constraint=False, related_name="requirements")
    segregated = models.BooleanField()
    var_charge = MoneyField()
    total = MoneyField()
    requirement = MoneyField()
    deposit = MoneyField(null=True, blank=True, help_text="The latest at the run's time, if any is on record.")
    cash_short = MoneyField(null=True, blank=True, help_text="Below the cash minimum.")
    treasuries_short = MoneyField(null=True, blank=True, help_text="Below the minimum in cash and Treasuries.")

    frozen = "all"
    stored_files = ()
    ids_a_millisecond = 1000  # how many a restore skips, since a run stores so many at once

    def __str__(self) -> str:
        return f"{self.account_id}, {self.run}"

    @property
    def name(self) -> str:
        return "Segregated Customer Margin Requirement" if self.segregated else "Required Fund Deposit"

    @property
    def is_current(self) -> bool:
        return self.run.status == Run.Status.SUCCEEDED

    @property
    def shortfall(self) -> Decimal | None:
        if self.deposit is None:
            return None
        nothing = Decimal("0.00")
        in_value = self.requirement - self.deposit
        return max(nothing, in_value, self.cash_short or nothing, self.treasuries_short or nothing)


class Suspect(models.Model):
    """Values that are used, but that would surprise a risk analyst. It is kept until confirmed or corrected."""

    class Status(models.TextChoices):
        OPEN = "open"
        CONFIRMED = "confirmed"
        CORRECTED = "corrected"
        EXPLAINED = "explained"  # a balance, by calls, payments or movements that came later

    feed = models.CharField(max_length=20)
    test = models.CharField(max_length=20)
    as_of = AsOfField()
    until = AsOfField(help_text="The time of the last row that it rests on.")
    headline = models.CharField(max_length=300)
    words = models.TextField(help_text="The value, what it is compared with, and the likely cause.")
    where = models.CharField(max_length=300, blank=True, help_text="The file and row.")
    findings = models.JSONField()
    delivery = models.ForeignKey("feeds.Delivery", models.PROTECT, null=True, blank=True, related_name="suspects")
    status = models.CharField(max_length=10, choices=Status, default=Status.OPEN, db_index=True)
    found_at = models.DateTimeField(default=now)
    settled_at = models.DateTimeField(null=True, blank=True)
    calls = models.PositiveIntegerField(default=0, help_text="Raised by the runs that it bears on.")
    called = MoneyField(default=0)
    effect = MoneyField(default=0, help_text="What was called, or how far requirements moved if that is more.")

    frozen = ("feed", "test", "delivery_id")
    stored_files = ()

    class Meta:
        ordering = ["-effect", "-id"]
        indexes = [models.Index(fields=["feed", "as_of"])]

    def __str__(self) -> str:
        return self.headline


class Bearing(models.Model):
    """The accounts of a run on which a suspect bears."""

    suspect = models.ForeignKey(Suspect, models.PROTECT, related_name="bearings")
    run = models.ForeignKey(Run, models.PROTECT, related_name="bearings")
    accounts = models.JSONField()

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Suspect {self.suspect_id} in run {self.run_id}"


class Provisional(models.Model):
    """Marks a requirement whose input is suspect. It follows from the bearings, and goes when they are settled."""

    requirement = models.OneToOneField(
        Requirement, models.DO_NOTHING, primary_key=True, db_constraint=False, related_name="provisional"
    )
    sound = models.ForeignKey(
        Requirement,
        models.DO_NOTHING,
        null=True,
        blank=True,
        db_constraint=False,
        related_name="+",
        help_text="The account's requirement at its last sound cycle, which is the floor. Blank if it has had none.",
    )
    suspects = models.JSONField(help_text="The ids of those that have arisen since.")
    restated_total = MoneyField(null=True, blank=True)
    restated_requirement = MoneyField(
        null=True, blank=True, help_text="The sound one with this cycle's waivers in place of its own, if they differ."
    )

    stored_files = ()

    def __str__(self) -> str:
        return f"Provisional requirement {self.pk}"

    @property
    def floor(self) -> Decimal | None:
        if self.restated_requirement is not None:
            return self.restated_requirement
        return self.sound.requirement if self.sound else None
