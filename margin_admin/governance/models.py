"""Users, requests and their decisions, the audit trail, and alerts."""

import json
from functools import cached_property
from typing import Any

from django.conf import settings
from django.contrib.auth.hashers import make_password
from django.contrib.auth.models import AbstractUser
from django.db import models
from django.db.models import Q
from django.db.models.functions import Lower

from margin_admin.clock import now
from margin_admin.errors import Refusal
from margin_admin.governance.rehearsal.effects import Effects
from margin_admin.governance.roles import POWERS, SUPERUSER_POWERS, Power, Role, System
from margin_admin.storage.watched import Watched
from margin_admin.units import show

NO_PASSWORDS = "Staff use single sign-on, and have no password unless the command line exempts them."


def has_single_sign_on() -> bool:
    """Whether a provider of single sign-on is set up."""
    return bool(getattr(settings, "SOCIALACCOUNT_PROVIDERS", None))


class User(AbstractUser):
    role = models.CharField(max_length=20, choices=Role, blank=True)
    member = models.CharField(max_length=64, blank=True, help_text="The code of the member, for the member role.")
    open_to = models.ManyToManyField(
        "self", symmetrical=False, blank=True, related_name="+", help_text="Who chose its password or address alone."
    )
    is_exempt_from_sso = models.BooleanField(db_default=False, default=False, help_text="Staff who keep a password.")

    stored_files = ()

    class Meta:
        ordering = ["username"]
        constraints = [
            models.CheckConstraint(condition=Q(role__in=["", *Role.values]), name="user_role_is_known"),
            models.CheckConstraint(
                condition=(Q(role=Role.MEMBER) & ~Q(member="")) | (~Q(role=Role.MEMBER) & Q(member="")),
                name="only_the_member_role_has_a_member",
            ),
            models.UniqueConstraint(Lower("username"), name="user_name_in_any_case"),
        ]

    def can(self, *powers: Power) -> bool:
        """Whether the user has any of these."""
        held = SUPERUSER_POWERS if self.is_superuser else POWERS.get(self.role, set())
        return self.is_active and not held.isdisjoint(powers)

    @property
    def is_confirmed(self) -> bool:
        """Whether nobody else could sign in as this user. One that is not confirmed never counts as a second person."""
        return not self.open_to.exists()

    @property
    def may_have_password(self) -> bool:
        """With single sign-on, only a member's user and the exempt may. Anyone else's stored one counts for nothing."""
        is_a_members = self.role == Role.MEMBER and not self.is_superuser
        return not has_single_sign_on() or is_a_members or self.is_exempt_from_sso

    def check_may_have_password(self) -> None:
        """Refuses a user who must use single sign-on."""
        if not self.may_have_password:
            raise Refusal(NO_PASSWORDS)

    # Django and allauth reach a password only through these three, so no page or command of theirs gets round them.
    def has_usable_password(self) -> bool:
        return self.may_have_password and super().has_usable_password()

    def check_password(self, raw_password: str | None) -> bool:
        if self.may_have_password:
            return super().check_password(raw_password)
        make_password(raw_password)  # or a quick answer would tell which names are staff's
        return False

    def set_password(self, raw_password: str | None) -> None:
        if self.pk:  # allauth sets a blank user's, to spend the time of a check
            self.check_may_have_password()
        super().set_password(raw_password)

    @classmethod
    def holding(cls, power: Power) -> "models.QuerySet[User]":
        """Returns the active users who have this power."""
        holds = Q(role__in=[role for role, powers in POWERS.items() if power in powers])
        return cls.objects.filter(holds | Q(is_superuser=True) if power in SUPERUSER_POWERS else holds, is_active=True)


Actor = User | System


class AuditHead(models.Model):
    """The one row that says where the audit chain ends. Every write locks it."""

    sequence = models.BigIntegerField(default=0)
    hash = models.CharField(max_length=64, default="0" * 64)
    ready = models.BooleanField(default=False)

    stored_files = ()

    class Meta:
        constraints = [models.CheckConstraint(condition=Q(id=1), name="one_audit_head")]

    def __str__(self) -> str:
        return f"{self.sequence}:{self.hash}"


class AuditEvent(models.Model):
    sequence = models.BigIntegerField(primary_key=True)
    at = models.DateTimeField(db_index=True)
    actor = models.CharField(max_length=150)
    action = models.CharField(max_length=60, db_index=True)
    subject_type = models.CharField(max_length=60)
    subject_id = models.CharField(max_length=150)
    subject = models.TextField()
    reason = models.TextField(blank=True)
    # JSON as text: a jsonb column would respell it, and the hash is of these very characters.
    before = models.TextField(blank=True)
    after = models.TextField(blank=True)
    hash = models.CharField(max_length=64)

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["-sequence"]
        indexes = [models.Index(fields=["subject_type", "subject_id"])]

    def __str__(self) -> str:
        return f"Event {self.sequence}"

    @property
    def changes(self) -> tuple[dict[str, Any], dict[str, Any]]:
        return json.loads(self.before or "{}"), json.loads(self.after or "{}")


class Proposal(Watched):
    """Anything that one person asks for and another must approve."""

    class Status(models.TextChoices):
        DRAFT = "draft"
        PENDING = "pending"
        APPROVED = "approved"
        REJECTED = "rejected"
        WITHDRAWN = "withdrawn"
        LAPSED = "lapsed"

    kind = models.CharField(max_length=40)
    title = models.TextField()
    rationale = models.TextField()
    payload = models.JSONField()
    basis = models.TextField(blank=True, help_text="What it was based on. If that has changed, it cannot be approved.")
    status = models.CharField(max_length=12, choices=Status, default=Status.DRAFT, db_index=True)
    # A draft that an upgrade made has none, until someone takes it up.
    proposer = models.ForeignKey(User, models.PROTECT, null=True, related_name="proposals")
    earlier_drafters = models.ManyToManyField(
        User, blank=True, related_name="+", help_text="From whom it was taken over."
    )
    needs_senior = models.BooleanField(default=False)
    # When it was submitted, or until then when it was drafted. The audit trail keeps both.
    created_at = models.DateTimeField(default=now)
    due_at = models.DateTimeField(null=True, blank=True)
    closed_at = models.DateTimeField(null=True, blank=True)
    closing_reason = models.TextField(blank=True)

    stored_files = ()

    class Meta:
        ordering = ["-id"]
        verbose_name = "request"
        constraints = [
            models.CheckConstraint(
                condition=Q(proposer__isnull=False) | Q(status__in=["draft", "lapsed"]),
                name="a_submitted_request_has_its_proposer",
            )
        ]

    def __str__(self) -> str:
        return self.title

    @property
    def asked_by(self) -> str:
        return str(self.proposer or "Not submitted")

    @property
    def deciders(self) -> list[str]:
        """Who has approved or rejected it, each named once."""
        return list(dict.fromkeys(str(each.decider) for each in self.decisions.all()))

    @property
    def approvers(self) -> list[str]:
        """Who has approved it, each named once."""
        return list(dict.fromkeys(str(each.decider) for each in self.decisions.all() if each.approved))


class Rehearsal(models.Model):
    """What a request would do, as its proposer and its approvers saw it. A new outcome is a new record."""

    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="rehearsals")
    made_at = models.DateTimeField(default=now)
    found = models.JSONField()
    digest = models.CharField(max_length=64)
    is_of_a_draft = models.BooleanField()
    is_slow = models.BooleanField(default=False, help_text="It takes a job to make it again.")
    checked_at = models.DateTimeField(default=now, help_text="When the request last gave this outcome.")
    sequence = models.BigIntegerField(default=0, help_text="Where the audit trail ended then.")

    frozen = ("proposal_id", "made_at", "found", "digest", "is_of_a_draft")
    stored_files = ()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Rehearsal of request {self.proposal_id}"

    @cached_property
    def effects(self) -> Effects:
        return Effects.from_json(self.found)


class Decision(Watched):
    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="decisions")
    decider = models.ForeignKey(User, models.PROTECT, related_name="decisions")
    approved = models.BooleanField()
    senior = models.BooleanField()
    reason = models.TextField(blank=True)
    at = models.DateTimeField(default=now)
    rehearsal = models.ForeignKey(Rehearsal, models.PROTECT, null=True, blank=True, related_name="decisions")

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["id"]
        constraints = [
            # An approver decides again only when the outcome has outgrown the one that they saw.
            models.UniqueConstraint(fields=["proposal", "decider", "rehearsal"], name="one_decision_each_outcome"),
            models.UniqueConstraint(
                fields=["proposal", "decider"], condition=Q(rehearsal__isnull=True), name="one_decision_each"
            ),
            models.CheckConstraint(condition=Q(approved=True) | ~Q(reason=""), name="a_rejection_has_a_reason"),
        ]

    def __str__(self) -> str:
        return f"{'Approved' if self.approved else 'Rejected'} by {self.decider}"


class Evidence(Watched):
    """A file that came with a request, or that someone added later."""

    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="evidence")
    name = models.CharField(max_length=255)
    size = models.BigIntegerField()
    digest = models.CharField(max_length=64)
    added_by = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    added_at = models.DateTimeField(null=True, blank=True, help_text="Blank if it came with the request.")

    frozen = "all"
    stored_files = ("digest",)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name

    @property
    def arrival(self) -> str:
        """How it came, and so whether those who decided could have seen it."""
        if not self.added_at:
            return "With the request"
        closed_at = self.proposal.closed_at
        late = ", after the decision" if closed_at and closed_at <= self.added_at else ""
        return f"Added by {self.added_by} at {show(self.added_at)}{late}"


class Finding(models.Model):
    """What a study or a calibration found about a request, for the approver to see beside it."""

    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="findings")
    title = models.TextField()
    url = models.CharField(max_length=200)
    studied = models.JSONField(help_text="The values that were studied; the proposal may since have been edited.")
    days = models.PositiveIntegerField(default=0, help_text="The calendar days that an impact study spans.")
    facts = models.JSONField()

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.title


class Alert(models.Model):
    class Level(models.TextChoices):
        WARNING = "warning"
        FAILURE = "failure"

    UNTIL_DECIDED = "until decided: "  # starts the key of an alert that no person can clear

    key = models.CharField(max_length=200, db_index=True)
    level = models.CharField(max_length=10, choices=Level)
    message = models.TextField()
    url = models.CharField(max_length=200, blank=True)
    raised_at = models.DateTimeField(default=now)
    cleared_at = models.DateTimeField(null=True, blank=True, db_index=True)
    cleared_by = models.CharField(max_length=150, blank=True)
    owner = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")

    stored_files = ()

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        first_line = self.message.partition("\n")[0]
        return first_line if len(first_line) <= 120 else f"{first_line[:120].rsplit(' ', 1)[0]}…"

    @property
    def awaits_a_decision(self) -> bool:
        return self.key.startswith(self.UNTIL_DECIDED)
