"""The stored records of calls, and of what has been paid on them and written about them."""

import datetime as dt
from decimal import Decimal

from django.db import models
from django.db.models import Case, F, Q, Value, When

from charges.calls.wire_references import reference_of
from charges.engine.catalogue import LABELS
from charges.runs.models import Run
from margin_admin.clock import now
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.governance.models import Proposal, User
from margin_admin.jobs.models import Email
from margin_admin.storage.watched import Watched
from margin_admin.units import Unit, show
from members.models import DIVISION_CHOICES, Account
from members.terms import CODE_LENGTH, portfolio_name

NOTHING = Decimal("0.00")


class Call(Watched):
    """A demand that a member pay margin on one portfolio by a deadline."""

    class Status(models.TextChoices):
        REVIEW = "review", "In review"
        NOTIFIED = "notified"
        PAID = "paid"
        WAIVED = "waived"
        SUPERSEDED = "superseded"
        CANCELLED = "cancelled", "Cancelled by a correction"
        HISTORICAL = "historical", "Past run, not sent"

    class Cause(models.TextChoices):
        CYCLE = "cycle"
        CHECK = "check"
        SHORTFALL = "shortfall", "A shortfall between cycles"
        STAFF = "staff", "The staff's decision"

    OPEN = (Status.REVIEW, Status.NOTIFIED)

    run = models.ForeignKey(Run, models.PROTECT, related_name="calls")
    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    as_of = AsOfField()
    account = models.ForeignKey(Account, models.PROTECT, related_name="calls")
    participant = models.CharField(max_length=CODE_LENGTH, blank=True)
    component = models.CharField(max_length=40, blank=True, help_text="The intraday charge; blank for a cycle's call.")
    cause = models.CharField(max_length=10, choices=Cause, default=Cause.CYCLE)
    security = models.CharField(max_length=CODE_LENGTH, blank=True, help_text="What did most to cause it.")
    status = models.CharField(max_length=12, choices=Status, db_index=True)
    called = MoneyField(help_text="As it was raised.")
    relieved = MoneyField(default=NOTHING)
    lowered = MoneyField(default=NOTHING, help_text="By a correction.")
    unfounded = MoneyField(default=NOTHING, help_text="Of what is lowered, the part that its ledger shows was not due.")
    unfounded_at = models.DateTimeField(null=True, blank=True, help_text="When that last grew.")
    paid = MoneyField(default=NOTHING, help_text="Worked out from the account's ledger.")
    paid_by_balances = MoneyField(default=NOTHING, help_text="Of that, what came as a rise in the account's balance.")
    paid_at = models.DateTimeField(null=True, blank=True, help_text="When the last of the money came, once it is paid.")
    excess = MoneyField(default=NOTHING, help_text="What a rerun shows to be too much. Lowering it needs approval.")
    overcalled = MoneyField(default=NOTHING, help_text="Of an intraday call: its excess, with any that has been paid.")
    requirement = MoneyField(default=NOTHING, help_text="Of any other: what it was raised to meet, less any lowering.")
    in_cash = MoneyField(default=NOTHING, help_text="Of what is owed, the part that only cash can meet.")
    in_treasuries = MoneyField(default=NOTHING, help_text="Likewise, that only cash or Treasuries can meet.")
    may_lower = MoneyField(default=NOTHING, help_text="Approved with a correction whose reruns have not yet ended.")
    lowering = models.ForeignKey(Proposal, models.PROTECT, null=True, blank=True, related_name="+")
    basis = models.JSONField(default=list, help_text="How the amount came about: rows of label and amount.")
    raised_at = models.DateTimeField(default=now, db_index=True)
    money_counted = models.PositiveSmallIntegerField(
        default=0, help_text="How many balances and payments of that very instant it already allows for."
    )
    review_until = models.DateTimeField(null=True, blank=True)  # blank while the call awaits balances
    hold_until = models.DateTimeField(null=True, blank=True)
    notified_at = models.DateTimeField(null=True, blank=True)
    told_at = models.DateTimeField(null=True, blank=True, help_text="When it reached the member.")
    acknowledged_at = models.DateTimeField(null=True, blank=True)
    is_told_directly = models.BooleanField(default=False, help_text="The member has heard of it, and not by email.")
    restarted_at = models.DateTimeField(null=True, blank=True, help_text="When the ledger last gave it a new hour.")
    awaits_telling = models.BooleanField(default=False, help_text="The member's hour has not started.")
    due_at = models.DateTimeField(null=True, blank=True)
    moved_from = models.DateTimeField(null=True, blank=True, help_text="Its first deadline, if that has moved.")
    missed_due_at = models.DateTimeField(null=True, blank=True, help_text="A deadline that moved after it had passed.")
    carried_due_at = models.DateTimeField(
        null=True, blank=True, help_text="The deadline of an overdue call that this one superseded."
    )
    overdue_noted = models.BooleanField(default=False)
    closed_at = models.DateTimeField(null=True, blank=True)
    overtaken_at = models.DateTimeField(
        null=True, blank=True, help_text="Of any but an intraday call, paid or not: when a later cycle called afresh."
    )
    superseded_by = models.ForeignKey("self", models.PROTECT, null=True, blank=True, related_name="supersedes")
    disputed_at = models.DateTimeField(null=True, blank=True, help_text="Blank again once the staff have answered.")
    owner = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")

    frozen = ("run_id", "account_id", "participant", "component", "called")
    stored_files = ()
    OWED = Case(  # `owed`, for a query
        When(status__in=["review", "notified"], then=F("called") - F("relieved") - F("lowered") - F("paid")),
        default=Value(NOTHING, MoneyField()),
        output_field=MoneyField(),
    )
    is_held: bool  # set by `with_holds`

    class Meta:
        ordering = ["-id"]
        indexes = [
            models.Index(fields=["division", "as_of"]),
            models.Index(fields=["disputed_at"], condition=Q(disputed_at__isnull=False), name="calls_disputed"),
            models.Index(fields=["overtaken_at"], condition=Q(component=""), name="calls_overtaken"),
        ]
        constraints = [
            models.UniqueConstraint(
                fields=["run", "account", "participant", "component"],
                condition=Q(cause__in=["cycle", "check"]),
                name="a_run_calls_once",
            ),
            models.CheckConstraint(
                condition=Q(
                    relieved__gte=0,
                    lowered__gte=0,
                    paid__gte=0,
                    called__gt=0,
                    called__gte=F("relieved") + F("lowered") + F("paid"),
                ),
                name="a_call_is_never_more_than_met",
            ),
            models.CheckConstraint(
                condition=~Q(status="notified") | Q(due_at__isnull=False), name="a_notified_call_has_a_deadline"
            ),
        ]

    def __str__(self) -> str:
        return f"Call {self.pk} on {self.portfolio}"

    @property
    def portfolio(self) -> str:
        return portfolio_name(self.account_id, self.participant)

    @property
    def reference(self) -> str:
        """What the member quotes when it pays, so that the bank's entry can be matched to the call."""
        return reference_of(self.pk)

    @property
    def is_intraday(self) -> bool:
        return bool(self.component)

    @property
    def label(self) -> str:
        if self.cause == self.Cause.STAFF:
            return "Mark-to-market exposure"
        if self.is_intraday:
            return LABELS[self.component]
        if self.cause == self.Cause.SHORTFALL:
            return "Shortfall in the deposit"
        return "Start-of-day requirement" if self.as_of.is_close else "Noon requirement"

    @property
    def amount(self) -> Decimal:
        """What was called, less relief and corrections, whether paid or not."""
        return self.called - self.relieved - self.lowered

    @property
    def owed(self) -> Decimal:
        return self.amount - self.paid if self.is_open else NOTHING

    @property
    def required_form(self) -> str:
        """In words, how much must be met in cash or Treasuries. Blank if any collateral will do."""
        owed = self.called if self.status == self.Status.HISTORICAL else self.owed
        parts = []
        if self.in_cash and owed:
            parts.append((self.in_cash, "in cash"))
        if self.in_treasuries > self.in_cash and self.in_cash < owed:
            parts.append((self.in_treasuries, "in cash or Treasuries"))
        words = "; ".join(
            f"all {form}" if amount >= owed else f"at least {show(amount, Unit.DOLLARS)} {form}"
            for amount, form in parts
        )
        return words[:1].upper() + words[1:]

    @property
    def is_open(self) -> bool:
        return self.status in self.OPEN

    @property
    def awaits_balances(self) -> bool:
        """Whether only a person can send it, because no account of its division has a balance on record."""
        return self.status == self.Status.REVIEW and self.review_until is None

    @property
    def is_overdue(self) -> bool:
        if self.status != self.Status.NOTIFIED or self.awaits_telling:
            return False
        return self.due_at is not None and self.due_at < now()

    @property
    def first_due_at(self) -> dt.datetime | None:
        """The first deadline that the member was given. There is none until its time to pay has started."""
        return self.moved_from or self._running_due_at

    @property
    def late_after(self) -> dt.datetime | None:
        """The deadline from which lateness counts: the earliest that was missed, or else the present one."""
        return min(filter(None, (self.carried_due_at, self.missed_due_at, self._running_due_at)), default=None)

    @property
    def _running_due_at(self) -> dt.datetime | None:
        return None if self.awaits_telling else self.due_at


class Payment(models.Model):
    """A change in what is paid on a call, as the ledger found it. Negative is a payment undone."""

    call = models.ForeignKey(Call, models.PROTECT, related_name="payments")
    amount = MoneyField()
    recorded = models.BooleanField(help_text="By a person or a system, rather than seen as a rise in the deposit.")
    reference = models.CharField(max_length=200)
    at = models.DateTimeField(default=now)

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.reference


class LetterLine(models.Model):
    """One call in an email to its member."""

    email = models.ForeignKey(Email, models.PROTECT, related_name="lines")
    call = models.ForeignKey(Call, models.PROTECT, related_name="letter_lines")
    news = models.CharField(max_length=200, blank=True, help_text="Blank for the call itself.")
    due_at = models.DateTimeField(null=True, blank=True, help_text="The deadline that the letter gave as it left.")

    stored_files = ()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Call {self.call_id} in email {self.email_id}"


class Uncalled(models.Model):
    """An exposure that met the first two Parameter Breaks and that its check did not call in full."""

    run = models.ForeignKey(Run, models.PROTECT, related_name="uncalled")
    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    participant = models.CharField(max_length=CODE_LENGTH, blank=True)
    exposure = MoneyField()
    called = MoneyField()
    reason = models.TextField()

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["-id"]
        verbose_name, verbose_name_plural = "exposure not called", "exposures not called"

    def __str__(self) -> str:
        return portfolio_name(self.account_id, self.participant)
