"""The stored records of the cash and collateral that meet calls."""

from django.db import models
from django.db.models import Q

from charges.calls.models.calls import NOTHING, Call
from margin_admin.clock import now
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.storage.watched import Watched
from members.models import Account


class Balance(models.Model):
    """A saved point in an account's ledger, to spare working it out from day one. Only `opening` is irreplaceable."""

    account = models.OneToOneField(Account, models.PROTECT, primary_key=True, related_name="balance")
    as_of = AsOfField(null=True, blank=True)
    deposit = MoneyField(null=True, blank=True, help_text="The latest balance that has been struck.")
    spoken_for = MoneyField(default=NOTHING, help_text="The level above which a rise pays an intraday call.")
    opening = models.JSONField(null=True, blank=True, help_text="Where release 0.1.0 left the account.")
    memory = models.JSONField(null=True, blank=True, help_text="Where the ledger stood a few days ago.")
    next_struck_at = models.DateTimeField(null=True, blank=True, db_index=True, help_text="Of one sent early.")

    stored_files = ()

    def __str__(self) -> str:
        return str(self.account_id)


class RecordedPayment(Watched):
    """A payment that a system or a person has reported, or that the bank has credited."""

    account = models.ForeignKey(Account, models.PROTECT, related_name="recorded_payments")
    call = models.ForeignKey(Call, models.PROTECT, null=True, blank=True, related_name="recorded_payments")
    amount = MoneyField()
    reference = models.CharField(max_length=200)
    made_at = models.DateTimeField()
    is_timed = models.BooleanField(default=False, help_text="Otherwise it is taken as made when it was reported.")
    recorded_at = models.DateTimeField(default=now, db_index=True)
    recorded_by = models.CharField(max_length=150)
    repeats = models.ForeignKey(
        "self", models.PROTECT, null=True, blank=True, related_name="+", help_text="The same payment, reported first."
    )
    show_by = models.DateTimeField(null=True, blank=True, help_text="Blank once a balance has shown it.")
    reversed_at = models.DateTimeField(null=True, blank=True, help_text="When the money went again.")
    bank_reversed_at = models.DateTimeField(null=True, blank=True)  # these two are the grounds of `reversed_at`
    staff_reversed_at = models.DateTimeField(null=True, blank=True)
    was_a_mistake = models.BooleanField(default=False, help_text="Of a reversed one: only the record was wrong.")
    bank_reference = models.CharField(max_length=200, blank=True, help_text="Blank unless it is the bank's own credit.")
    replaced_by = models.ForeignKey(
        "self", models.PROTECT, null=True, blank=True, related_name="replaces", help_text="The bank's credit of it."
    )

    frozen = ("account_id", "call_id", "amount", "reference", "made_at", "repeats_id", "bank_reference")
    stored_files = ()

    class Meta:
        ordering = ["-id"]
        verbose_name = "payment"
        indexes = [models.Index(fields=["show_by"], condition=Q(show_by__isnull=False), name="payments_not_shown")]
        constraints = [models.CheckConstraint(condition=Q(amount__gt=0), name="a_payment_is_above_nothing")]

    def __str__(self) -> str:
        return f"Payment {self.reference}"

    @property
    def as_counted(self) -> "RecordedPayment":
        """The payment that the ledger counts for this one: the bank's credit of it, or else itself."""
        return self.replaced_by or self

    @property
    def particulars(self) -> dict[str, object]:
        """What the audit trail keeps of a new one."""
        return {
            "account": self.account_id,
            "call": self.call_id,
            "amount": self.amount,
            "made_at": self.made_at,
            "recorded_by": self.recorded_by,
            "bank_reference": self.bank_reference,
        }


class Recall(models.Model):
    """Money that the bank has taken back from an account, while no delivered file shows the credit that brought it."""

    class Grounds(models.TextChoices):
        POSSIBLE = "possible"  # an unmarked debit. It takes back only a sum of its very amount that paid a call
        STATED = "stated"
        ASSIGNED = "assigned"  # two people have said that the account had this money

    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    call = models.ForeignKey(Call, models.PROTECT, null=True, blank=True, related_name="+")
    amount = MoneyField()
    bank_reference = models.TextField()
    record_reference = models.TextField(blank=True, help_text="Of the recorded payment that it quotes.")
    booked_at = models.DateTimeField(db_index=True)
    is_timed = models.BooleanField(help_text="Otherwise the bank gave only the date.")
    grounds = models.CharField(max_length=10, choices=Grounds)
    undone_at = models.DateTimeField(null=True, blank=True, help_text="When its credit came, or it ceased to be one.")

    frozen = ("account_id", "call_id", "amount", "bank_reference", "booked_at", "grounds")
    stored_files = ()

    def __str__(self) -> str:
        if self.grounds == self.Grounds.POSSIBLE:
            return f"The bank's debit {self.bank_reference}, taken as the recall of a payment of that amount"
        return f"The bank's recall {self.bank_reference}"
