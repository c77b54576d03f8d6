"""The record of an approved deposit, return or substitution."""

from decimal import Decimal

from django.db import models

from charges.calls.models.calls import NOTHING
from charges.calls.movements.legs import DEPOSIT, kind_of
from charges.calls.wire_references import MOVEMENT, reference_of
from charges.engine.deposits.collateral import CASH
from margin_admin.clock import now
from margin_admin.fields import MoneyField
from margin_admin.governance.models import Proposal
from margin_admin.storage.watched import Watched
from margin_admin.units import cents, dollars
from members.models import Account


class Movement(Watched):
    """An approved deposit, return or substitution. What it takes out is set aside until a balance shows it."""

    account = models.ForeignKey(Account, models.PROTECT, related_name="movements")
    proposal = models.OneToOneField(Proposal, models.PROTECT, related_name="+")
    legs = models.JSONField(help_text="Par by security, and dollars of CASH. What goes back to the member is negative.")
    returned = MoneyField(default=NOTHING, help_text="The market value going out, less that coming in, at approval.")
    asked_at = models.DateTimeField()
    approved_at = models.DateTimeField(default=now, db_index=True)
    paid_at = models.DateTimeField(null=True, blank=True, help_text="When the bank booked its debit.")
    shown_at = models.DateTimeField(null=True, blank=True, help_text="The time of the balance that completed it.")
    cancelled_at = models.DateTimeField(null=True, blank=True)
    formerly = models.CharField(max_length=50, blank=True, help_text="The type and id under which 0.2.0 kept it.")

    frozen = ("account_id", "proposal_id", "legs", "returned", "asked_at", "approved_at", "formerly")
    stored_files = ()

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"{self.kind.capitalize()} (request {self.proposal_id})"

    @property
    def kind(self) -> str:
        return kind_of(self.legs)

    @property
    def cash_out(self) -> Decimal:
        """The cash that it pays to the member, or 0."""
        return dollars(max(-cents(self.legs.get(CASH, 0)), 0))

    @property
    def reference(self) -> str:
        """What its outgoing wire should quote, so that the bank's debit is matched to it. It is in ISO 11649's form."""
        return reference_of(self.proposal_id, MOVEMENT)

    @property
    def status(self) -> str:
        """One of cancelled, shown, paid, set_aside and, for a deposit, awaited."""
        if self.cancelled_at:
            return "cancelled"
        if self.shown_at:
            return "shown"
        if self.paid_at:
            return "paid"
        return "awaited" if self.kind == DEPOSIT else "set_aside"
