"""The register of payments."""

from typing import Any

from django import forms
from django.contrib import admin
from django.db.models import Q, QuerySet
from django.http import HttpRequest

from charges.calls.admin.forms import awaiting_approval
from charges.calls.models import RecordedPayment
from charges.calls.pages.ledger import standing_blocks
from charges.calls.pages.payment import MONEY_HAS_GONE, RECORD_WAS_A_MISTAKE, payment_badge, payment_facts
from charges.calls.payments import reversals
from margin_admin.governance.models import User
from margin_admin.pages.blocks import Block, Link, Page
from margin_admin.pages.forms import Done, ReasonForm
from margin_admin.pages.links import link, staff_url
from margin_admin.pages.lists.columns import Filter, Listed
from margin_admin.pages.records import Action, RecordAdmin
from margin_admin.units import Unit


class _ReversalForm(ReasonForm):
    what_happened = forms.ChoiceField(
        choices=[("gone", MONEY_HAS_GONE), ("mistake", RECORD_WAS_A_MISTAKE)],
        required=False,
        help_text="Money that has gone is owed again, even if a balance has shown it. "
        "After a mistake, whatever a balance shows still counts.",
    )
    field_order = ["what_happened"]


def _ledger_link(payment: RecordedPayment) -> Link:
    return Link(payment.account_id, staff_url("ledger", account=payment.account_id))


def _can_be_reversed(user: User, payment: RecordedPayment) -> bool:
    return not payment.reversed_at and not payment.as_counted.reversed_at


@admin.register(RecordedPayment)
class _PaymentAdmin(RecordAdmin):
    columns = [
        Listed("Reference", "reference"),
        Listed("Account", _ledger_link, order="account"),
        Listed("Amount", "amount", Unit.DOLLARS, "amount"),
        Listed("Made", "made_at", order="made_at"),
        Listed("For", lambda payment: link(payment.call)),
        Listed("Status", payment_badge),
        Listed("Reversed", "reversed_at", order="reversed_at"),
        Listed("Recorded by", "recorded_by"),
    ]
    filters = [
        Filter(
            "status",
            choices={
                "unshown": "Not shown by a balance",
                "reversed": "Reversed",
                "mistake": "Recorded by mistake",
                "credited": "Credited by the bank",
                "replaced": "Replaced by the bank's credit",
            },
            conditions={
                "unshown": Q(show_by__isnull=False),
                "reversed": Q(reversed_at__isnull=False),
                "mistake": Q(was_a_mistake=True),
                "credited": ~Q(bank_reference="") & Q(was_a_mistake=False),
                "replaced": Q(replaced_by__isnull=False),
            },
        ),
        Filter("account"),
    ]
    search_fields = ["reference", "bank_reference", "account__code"]
    dated_by = "made_at"
    empty = "No payment has been recorded. Record one from a call, or from an account's ledger."

    def records(self, user: User) -> QuerySet[RecordedPayment]:
        return RecordedPayment.objects.filter(repeats=None).select_related("call", "replaced_by")

    def page(self, request: HttpRequest, payment: RecordedPayment) -> Page:
        return Page(str(payment), self.summary(payment))

    def summary(self, payment: RecordedPayment) -> list[Block]:
        return [payment_facts(payment), *standing_blocks(payment.account_id)]

    @Action("Ask to reverse", _ReversalForm, offered=_can_be_reversed)
    def reverse(self, user: User, payment: RecordedPayment, data: dict[str, Any]) -> Done:
        was_a_mistake = data["what_happened"] == "mistake"
        return awaiting_approval(reversals.request_reversal(user, payment, data["reason"], was_a_mistake))
