"""The stored records of waivers and reductions."""

from django.db import models
from django.db.models import Q

from charges.calls.models.calls import Call
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.governance.models import Proposal, User


class Relief(models.Model):
    """A waiver or a reduction. Its request holds the finding, the evidence and the approvals."""

    class Reason(models.TextChoices):
        TRADE_ERROR = "trade_error", "Trade error"
        PRICE_ERROR = "price_error", "Price error"
        OTHER = "other"

    class Outcome(models.TextChoices):
        JUSTIFIED = "justified"
        UNJUSTIFIED = "unjustified", "Not justified"
        UNCLEAR = "unclear", "Cannot be told"

    call = models.ForeignKey(Call, models.PROTECT, related_name="reliefs")
    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="reliefs", related_query_name="relief")
    waives = models.BooleanField(help_text="All that was owed, rather than a part.")
    amount = MoneyField()
    reason = models.CharField(max_length=12, choices=Reason)
    expires_at = models.DateTimeField(null=True, blank=True, help_text="At the next cycle in any case.")
    approved_at = models.DateTimeField(null=True, blank=True)
    applies_after = AsOfField(null=True, blank=True, help_text="The division's last run when it was approved.")
    reviewer = models.ForeignKey(User, models.PROTECT, null=True, blank=True, related_name="+")
    reviewed_at = models.DateTimeField(null=True, blank=True)
    review = models.TextField(blank=True)
    outcome = models.CharField(max_length=12, choices=Outcome, blank=True)

    frozen = ("call_id", "proposal_id", "waives", "amount", "reason", "expires_at")
    stored_files = ()

    class Meta:
        ordering = ["-id"]
        verbose_name, verbose_name_plural = "waiver or reduction", "waivers and reductions"

    def __str__(self) -> str:
        return f"{'Waiver' if self.waives else 'Reduction'} {self.pk}"

    @property
    def status(self) -> str:
        """The status of its request; but one line of a joint request lapses alone if its call is paid meanwhile."""
        if self.proposal.status == Proposal.Status.APPROVED and not self.approved_at:
            return Proposal.Status.LAPSED
        return self.proposal.status

    @staticmethod
    def with_status(status: str) -> Q:
        """Picks the reliefs whose `status` is this."""
        left_out = Q(proposal__status=Proposal.Status.APPROVED, approved_at=None)
        if status == Proposal.Status.LAPSED:
            return Q(proposal__status=status) | left_out
        return Q(proposal__status=status) & ~left_out
