"""The stored record of whether the error behind a waiver was put right."""

from django.db import models
from django.db.models import Q

from charges.calls.models.relief import Relief
from charges.runs.models import Run
from margin_admin.fields import AsOfField, MoneyField
from margin_admin.storage.watched import Watched
from margin_admin.units import Unit
from members.terms import CODE_LENGTH


class Proof(Watched):
    """A price or a position that an asker said was wrong, and what became of it.

    What was said never changes. What became of it follows the book, and the audit trail has each verdict.
    """

    class Measure(models.TextChoices):
        PRICE = "price"
        QUANTITY = "quantity"
        LOSS = "loss", "Loss on the trades since the last cycle"

    class Verdict(models.TextChoices):
        NOT_YET = "not_yet", "Not put right yet"
        RIGHT_SO_FAR = "right_so_far", "Put right so far"
        PUT_RIGHT = "put_right", "Put right in time"
        LATE = "late", "Put right only after the relief ended"
        PARTLY = "partly", "Only partly put right"
        NOT_PUT_RIGHT = "not_put_right", "Not put right"
        NOT_HELD = "not_held", "Did not hold the security"

    RIGHT = (Verdict.RIGHT_SO_FAR, Verdict.PUT_RIGHT)

    relief = models.OneToOneField(Relief, models.PROTECT, primary_key=True, related_name="proof")
    security = models.CharField(max_length=CODE_LENGTH)
    run = models.ForeignKey(Run, models.PROTECT, related_name="+", help_text="In which the error showed.")
    cycle_before = AsOfField(null=True, blank=True)
    account = models.CharField(max_length=CODE_LENGTH, blank=True, help_text="Whose position; blank for a price.")
    participant = models.CharField(max_length=CODE_LENGTH, blank=True, help_text="Blank is the whole account.")
    measure = models.CharField(max_length=8, choices=Measure)
    wrong = models.FloatField(help_text="The measure in that run.")
    error = models.FloatField(help_text="By how much it was then said to be wrong. 0 if it was not held.")
    should_be = models.FloatField(null=True, blank=True, help_text="If the asker's figure, not the cycle's, is right.")
    quantity = models.FloatField(default=0, help_text="In that run.")
    price = models.FloatField(default=0, help_text="That run's, so that no later price moves a loss on trades.")
    scale = models.FloatField(default=0, help_text="Dollars for one unit and one point of price.")
    worth = MoneyField(null=True, blank=True, help_text="The loss that the error explains, on a mark-to-market call.")

    verdict = models.CharField(max_length=13, choices=Verdict, default=Verdict.NOT_YET)
    right = models.FloatField(help_text="What the measure should be, with any correction of the cycle before.")
    seen = models.FloatField(null=True, blank=True, help_text="The measure when the relief ended, or so far.")
    seen_quantity = models.FloatField(null=True, blank=True)
    seen_as_of = AsOfField(null=True, blank=True)
    until = AsOfField(null=True, blank=True, help_text="The last time whose data counts, once the relief has ended.")
    ended_at = models.DateTimeField(null=True, blank=True)
    is_stale = models.BooleanField(default=False, help_text="The book has changed since it was judged.")

    frozen = (
        "relief_id", "security", "run_id", "cycle_before", "account", "participant", "measure", "wrong", "error",
        "should_be", "quantity", "price", "scale", "worth",
    )  # fmt: skip
    stored_files = ()

    class Meta:
        indexes = [
            models.Index(fields=["until"], name="proofs_until"),
            models.Index(fields=["relief"], condition=Q(is_stale=True), name="proofs_stale"),
        ]

    def __str__(self) -> str:
        return f"Proof of relief {self.pk}"

    @property
    def unit(self) -> Unit:
        """The unit of its measure."""
        return Unit.DOLLARS if self.measure == self.Measure.LOSS else Unit.NUMBER

    @property
    def is_right(self) -> bool:
        return self.verdict in self.RIGHT

    @property
    def explains_little(self) -> bool:
        """Whether the relief is over twice the error's loss, so that putting the error right proves little."""
        return self.worth is not None and self.relief.amount > 2 * self.worth

    @property
    def undone(self) -> float | None:
        """The share of the error that has gone, from 0 to 1."""
        if self.seen is None or not self.error:
            return None
        left = (self.seen - self.right) / self.error
        if self.measure == self.Measure.QUANTITY:  # a trade reversed twice is a new error, where a price may rally
            left = abs(left)
        elif self.measure == self.Measure.PRICE and left < -1:  # further out the other way, so it may be wrong again
            return 0
        return min(max(1 - left, 0), 1)
