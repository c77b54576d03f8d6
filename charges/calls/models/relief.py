"""The stored records of waivers and reductions."""

import datetime as dt

from django.db import models
from django.db.models import Q

from charges.calls.models.calls import Call
from charges.runs.models import Run
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.governance.models import Proposal, User
from margin_admin.storage.watched import Watched
from members.models import DIVISION_CHOICES, Account
from parameters.models import ScheduleVersion


class Relief(Watched):
    """An entry in the register: relief of an intraday call, or with no call the waiver of a cycle's charge.

    Its request holds the finding, the evidence and the approvals.
    """

    class Reason(models.TextChoices):
        TRADE_ERROR = "trade_error", "Trade error"
        PRICE_ERROR = "price_error", "Price error"
        OTHER = "other"

    class Outcome(models.TextChoices):
        JUSTIFIED = "justified"
        UNJUSTIFIED = "unjustified", "Not justified"
        UNCLEAR = "unclear", "Cannot be told"

    call = models.ForeignKey(Call, models.PROTECT, null=True, blank=True, related_name="reliefs")
    proposal = models.ForeignKey(Proposal, models.PROTECT, related_name="reliefs", related_query_name="relief")
    waives = models.BooleanField(help_text="All that was owed, rather than a part.")
    amount = MoneyField()  # 0 for a cycle's charge, whose dollars are in `Waived`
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
        return f"{'Waiver' if self.waives or not self.call_id else 'Reduction'} {self.pk}"

    @property
    def intraday_call(self) -> Call:
        """Its call, for code that deals only with the relief of calls."""
        assert self.call
        return self.call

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


class CycleWaiver(Watched):
    """The terms on which a cycle's charge is waived. Its approval stores the declaration that runs read."""

    relief = models.OneToOneField(Relief, models.PROTECT, primary_key=True, related_name="terms")
    division = models.CharField(max_length=4, choices=DIVISION_CHOICES)
    component = models.CharField(max_length=40)
    share = models.FloatField()
    accounts = models.ManyToManyField(Account, related_name="+", help_text="None is every account.")
    effective = models.DateField()
    until = models.DateField()
    version = models.OneToOneField(ScheduleVersion, models.PROTECT, null=True, blank=True, related_name="waiver")

    frozen = ("relief_id", "division", "component", "share", "effective", "until")
    stored_files = ()

    def __str__(self) -> str:
        return f"Waiver {self.pk}"

    @property
    def last_day(self) -> dt.date:
        """The last day on which a requirement that it lowers is due, allowing for an early end."""
        return (self.version and self.version.ended_on) or self.until


class Waived(models.Model):
    """The dollars that one waiver took off one account in one run."""

    waiver = models.ForeignKey(CycleWaiver, models.PROTECT, related_name="waived")
    run = models.ForeignKey(Run, models.PROTECT, related_name="+")
    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    amount = MoneyField()

    frozen = "all"
    stored_files = ()

    def __str__(self) -> str:
        return f"Waiver {self.waiver_id} for {self.account_id} in run {self.run_id}"
