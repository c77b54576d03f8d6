"""The forms that several of the staff's pages share, and the answer to one that makes a request."""

from django import forms

from charges.calls.models import Relief
from charges.calls.pages.payment import repeat_words
from charges.calls.payments.recording import Outcome
from margin_admin.governance.admin.evidence import evidence_field
from margin_admin.governance.models import Proposal
from margin_admin.pages.forms import AmountField, Done, MomentField, ReasonForm, choice, text_area
from margin_admin.pages.links import url_of
from members.terms import CODE_LENGTH


def amount_field(label: str = "Amount ($)") -> AmountField:
    """Returns a form field for dollars and cents."""
    return AmountField(label=label, max_digits=15, decimal_places=2)


def awaiting_approval(request: Proposal) -> Done:
    """Returns the answer to a form that has made a request, which leads to the request's page."""
    return Done("It awaits another person's approval.", url_of(request))


def payment_reported(outcome: Outcome) -> Done:
    """Returns the answer to a form that has reported a payment, which says if it was a repeat."""
    if outcome.payment:
        return Done(repeat_words(outcome.payment) if outcome.is_repeat else "Recorded.", url_of(outcome.payment))
    assert outcome.request
    if outcome.is_repeat:
        words = "This repeats a payment already reported, and counts once. One request for it awaits approval."
        return Done(words, url_of(outcome.request))
    return awaiting_approval(outcome.request)


class GroundsForm(forms.Form):
    """What every waiver's reviewer will need."""

    reason = choice("Reason", [("", "Choose one"), *Relief.Reason.choices])
    security = forms.CharField(
        label="Security in error",
        required=False,
        max_length=CODE_LENGTH,
        help_text="For a trade or price error. The record will then show whether it was put right in time.",
    )
    should_be = AmountField(
        label="Its right price or quantity",
        required=False,
        min_value=-(10**15),
        max_value=10**15,
        help_text="Optional. Blank is what it was at the cycle before.",
    )
    finding = text_area(
        "Finding", "What happened, how you know, and why the charge misstates the risk. The member never sees this."
    )
    remedy = text_area(
        "What will put it right, and who has confirmed that",
        "Such as the reversal's reference, who promised it, and by when.",
        required=False,
        rows=2,
    )
    evidence = evidence_field(
        "Such as the ticket or the vendor's notice. With none, it heads the monthly review. More can be added later.",
        required=False,
    )


class WaiverForm(GroundsForm):
    expires_at = MomentField(
        label="Expires (New York)", required=False, help_text="Optional. Relief always ends at the next cycle."
    )
    field_order = ["reason", "security", "should_be", "expires_at"]


class ExtensionForm(ReasonForm):
    until = MomentField(
        label="New deadline (New York)", help_text="If Fedwire is shut that day, it moves to the next open day."
    )
    field_order = ["until"]


class PaymentForm(forms.Form):
    amount = amount_field()
    reference = forms.CharField(max_length=200, help_text="Such as the wire's reference.")
    made_at = MomentField(label="Made at (New York)", required=False, help_text="Leave blank for the current time.")
