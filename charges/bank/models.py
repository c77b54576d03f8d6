"""The stored records of the bank's entries and statements."""

from django.db import models

from charges.calls.models import Call, RecordedPayment
from charges.feeds.models import Delivery
from margin_admin.clock import now
from margin_admin.fields import MoneyField
from margin_admin.governance.models import Proposal
from members.models import Account


class Booked(models.Model):
    """What the bank says of one sum of money."""

    booked_at = models.DateTimeField(db_index=True)
    bank_reference = models.TextField(blank=True)
    uetr = models.TextField("UETR", blank=True)
    amount = MoneyField(help_text="Negative goes out.")
    is_reversal = models.BooleanField(default=False, help_text="The bank marks it as one.")
    remittance = models.TextField(blank=True)
    end_to_end_id = models.TextField(blank=True)
    counterparty = models.TextField(blank=True)
    counterparty_account = models.TextField(blank=True)
    house_account = models.TextField(blank=True)

    class Meta:
        abstract = True


class BankEntry(Booked):
    """One sum that the bank has booked, however many files report it, and what it was for."""

    class Status(models.TextChoices):
        WAITING = "waiting"
        MATCHED = "matched"
        ASSIGNED = "assigned"
        NOT_MEMBERS = "not_members", "Not members' money"
        IGNORED = "ignored", "Not a separate entry"
        WITHDRAWN = "withdrawn"

    UNREAL = (Status.IGNORED, Status.WITHDRAWN)  # no money moved

    status = models.CharField(max_length=12, choices=Status, db_index=True)
    why = models.TextField(help_text="Why it waits, or how it was matched.")
    account = models.ForeignKey(Account, models.PROTECT, null=True, blank=True, related_name="bank_entries")
    likely_account = models.ForeignKey(Account, models.PROTECT, null=True, blank=True, related_name="+")
    call = models.ForeignKey(Call, models.PROTECT, null=True, blank=True, related_name="+")
    payment = models.OneToOneField(RecordedPayment, models.PROTECT, null=True, blank=True, related_name="bank_entry")
    original = models.ForeignKey(
        "self", models.PROTECT, null=True, blank=True, related_name="reversals", help_text="What it reverses."
    )
    proposal = models.ForeignKey(
        Proposal, models.PROTECT, null=True, blank=True, related_name="+", help_text="The last that was approved."
    )
    received_at = models.DateTimeField(default=now)

    frozen = ("amount", "received_at")
    stored_files = ()

    class Meta:
        ordering = ["-booked_at", "-id"]
        verbose_name, verbose_name_plural = "bank entry", "bank entries"

    def __str__(self) -> str:
        return f"Bank entry {self.pk}"

    @classmethod
    def counting(cls) -> "models.QuerySet[BankEntry]":
        """Returns the entries by which money moved, whether or not it is known whose it is."""
        return cls.objects.exclude(status__in=cls.UNREAL)


class BankRow(Booked):
    """An entry as one delivery reported it."""

    delivery = models.ForeignKey(Delivery, models.PROTECT, related_name="bank_rows")
    entry = models.ForeignKey(BankEntry, models.PROTECT, related_name="rows")
    is_withdrawn = models.BooleanField(default=False)
    # Hashes, by which the other reports of the entry are found.
    reference_key = models.CharField(max_length=32, blank=True, db_index=True)
    uetr_key = models.CharField(max_length=32, blank=True, db_index=True)

    frozen = (
        "delivery_id",
        "booked_at",
        "bank_reference",
        "uetr",
        "amount",
        "is_reversal",
        "remittance",
        "end_to_end_id",
        "counterparty",
        "counterparty_account",
        "house_account",
        "reference_key",
        "uetr_key",
    )
    stored_files = ()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Bank entry {self.entry_id} in delivery {self.delivery_id}"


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
