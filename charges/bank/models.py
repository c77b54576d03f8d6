"""The stored records of the bank's entries and statements."""

from decimal import Decimal
from typing import Any

from django.db import models

from charges.calls.models import Call, Movement, Recall, RecordedPayment
from charges.feeds.models import Delivery
from margin_admin.clock import now
from margin_admin.fields import MoneyField
from margin_admin.governance.models import Proposal
from members.models import Account

ASSIGNMENT, ACCEPTANCE = "bank_assignment", "break_acceptance"  # kinds of request


class BankEntry(models.Model):
    """One sum that the bank has booked, however many files report it, and what it was for."""

    class Status(models.TextChoices):
        WAITING = "waiting"
        MATCHED = "matched"
        ASSIGNED = "assigned"
        NOT_MEMBERS = "not_members", "Not members' money"
        IGNORED = "ignored", "Not a separate entry"
        WITHDRAWN = "withdrawn"

    UNREAL = (Status.IGNORED, Status.WITHDRAWN)  # no money moved

    # What the bank says. Another file can add to it, and a withdrawal take that away.
    identity = models.TextField(db_index=True, help_text="Its name among the entries of the feed.")
    booked_at = models.DateTimeField(db_index=True)
    is_timed = models.BooleanField(default=True, help_text="Otherwise the bank gave only the date.")
    amount = MoneyField(help_text="Negative goes out.")
    bank_reference = models.TextField(blank=True, db_index=True)
    uetr = models.TextField("UETR", blank=True, db_index=True)
    end_to_end_id = models.TextField(blank=True, db_index=True)
    is_reversal = models.BooleanField(default=False, help_text="The bank marks it as one.")
    remittance = models.TextField(blank=True)
    counterparty = models.TextField(blank=True)
    counterparty_account = models.TextField(blank=True)
    house_account = models.TextField(blank=True)
    doubt = models.TextField(blank=True, help_text="What its files leave unclear.")

    # What it was for.
    status = models.CharField(max_length=12, choices=Status, db_index=True)
    why = models.TextField(help_text="Why it waits, or how it was matched.")
    account = models.ForeignKey(Account, models.PROTECT, null=True, blank=True, related_name="bank_entries")
    likely_account = models.ForeignKey(Account, models.PROTECT, null=True, blank=True, related_name="+")
    call = models.ForeignKey(Call, models.PROTECT, null=True, blank=True, related_name="+")
    payment = models.OneToOneField(RecordedPayment, models.PROTECT, null=True, blank=True, related_name="bank_entry")
    movement = models.ForeignKey(Movement, models.PROTECT, null=True, blank=True, related_name="bank_entries")
    recall = models.OneToOneField(Recall, models.PROTECT, null=True, blank=True, related_name="+")
    reversed_at = models.DateTimeField(null=True, blank=True, help_text="When the bank booked its reversal.")
    original = models.ForeignKey(
        "self", models.PROTECT, null=True, blank=True, related_name="reversals", help_text="What it reverses."
    )
    proposal = models.ForeignKey(
        Proposal, models.PROTECT, null=True, blank=True, related_name="+", help_text="The last that was approved."
    )
    received_at = models.DateTimeField(default=now)

    frozen = ("received_at",)
    stored_files = ()

    class Meta:
        ordering = ["-booked_at", "-id"]
        verbose_name, verbose_name_plural = "bank entry", "bank entries"

    def __str__(self) -> str:
        return f"Bank entry {self.pk}"

    @property
    def name_at_bank(self) -> str:
        """What identifies it to the bank, or to a person if nothing does."""
        return self.bank_reference or self.uetr or "no reference"

    @property
    def reverses_nothing(self) -> bool:
        """Whether two people have said that it is not the reversal that it was taken for."""
        return bool(self.proposal and self.proposal.payload["reverses_nothing"])

    @property
    def is_a_known_recall(self) -> bool:
        """Whether it surely takes back a credit that has not been delivered, and it is known from which account."""
        return bool(self.recall and self.recall.grounds != Recall.Grounds.POSSIBLE)

    @property
    def pays_an_approved_movement(self) -> bool:
        """Whether it stands as the debit of a movement that was asked for, rather than made by assigning it."""
        return bool(self.movement and not self.reversed_at and self.movement.proposal.kind != ASSIGNMENT)

    @classmethod
    def counting(cls) -> "models.QuerySet[BankEntry]":
        """Returns the entries by which money moved, whether or not it is known whose it is."""
        return cls.objects.exclude(status__in=cls.UNREAL)


class BankStatement(models.Model):
    """The balances of one of the house's bank accounts, as one delivery reported them."""

    delivery = models.ForeignKey(Delivery, models.PROTECT, related_name="bank_statements")
    closed_at = models.DateTimeField(db_index=True)
    house_account = models.TextField(blank=True)
    statement_id = models.TextField(blank=True)
    opening = MoneyField(null=True, blank=True)
    closing = MoneyField()

    frozen = "all"
    stored_files = ()

    class Meta:
        ordering = ["-closed_at", "-id"]

    def __str__(self) -> str:
        return f"Statement {self.statement_id or self.pk}"

    @classmethod
    def counting(cls) -> "models.QuerySet[BankStatement]":
        """Returns those that have not been withdrawn, latest first. A correction comes before what it corrects."""
        return cls.objects.exclude(delivery__status=Delivery.Status.WITHDRAWN)


class Reconciliation(models.Model):
    """One day's statements against the members' cash. It is worked out again whenever its facts change."""

    day = models.DateField(primary_key=True)
    closed_at = models.DateTimeField()
    at_bank = MoneyField()
    members_cash = MoneyField(null=True, blank=True, help_text="Blank if no account had a balance.")
    short = MoneyField(help_text="How far the bank falls short of the members' cash.")
    breaks = models.PositiveIntegerField(help_text="How many are in `state`.")
    unmatched = models.PositiveIntegerField(help_text="How many entries booked by the close are in the queue.")
    state = models.JSONField(help_text="The whole day, from which the next is worked out.")

    stored_files = ()

    class Meta:
        ordering = ["-day"]

    def __str__(self) -> str:
        return f"Reconciliation of {self.day}"

    @property
    def difference(self) -> Decimal | None:
        return None if self.members_cash is None else self.at_bank - self.members_cash

    @property
    def outcome(self) -> dict[str, Any]:
        """What the audit trail keeps of it."""
        return {"at_bank": self.at_bank, "members_cash": self.members_cash, "breaks": self.breaks + self.unmatched}


class AcceptedBreak(models.Model):
    """A break that two people have agreed needs nothing more. It counts only while that day has that very break."""

    day = models.DateField(db_index=True)
    key = models.TextField()
    proposal = models.OneToOneField(Proposal, models.PROTECT, related_name="+")

    frozen = "all"
    stored_files = ()

    def __str__(self) -> str:
        return f"Accepted break {self.pk}"
