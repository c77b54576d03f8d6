"""The API's payments."""

from typing import Any

from django.db.models import QuerySet
from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.models import RecordedPayment
from charges.calls.payments import recording, reversals
from margin_admin.api.serializers import Moment, ReasonShape, Record, RequestShape, Shape, amount
from margin_admin.api.views import STAFF_AND_MEMBERS, Records, awaiting_approval, idempotent
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.models import User
from margin_admin.governance.roles import DELIVERERS, Power
from members.models import Account

REPEAT_HELP = "The same money was already on record, or already awaits approval. It counts once."


def as_seen_by(user: User, payment: dict[str, Any], *, call_is_sent: bool) -> dict[str, Any]:
    """A payment must not tell its member of a call that is on hold."""
    return payment | {"call": None} if user.can(Power.VIEW_OWN) and not call_is_sent else payment


class RecordedPaymentRecord(Record):
    is_shown = serializers.SerializerMethodField(help_text="Whether a balance has shown it.")

    class Meta:
        model = RecordedPayment
        fields = (
            "id", "account", "call", "amount", "reference", "made_at", "recorded_at", "is_shown", "reversed_at",
            "was_a_mistake", "bank_reference", "replaced_by",
        )  # fmt: skip
        extra_kwargs = {"call": {"help_text": "The call that it names. For a member, null until that has been sent."}}

    def to_representation(self, payment: RecordedPayment) -> dict[str, Any]:
        data: dict[str, Any] = super().to_representation(payment)
        if request := self.context.get("request"):
            return as_seen_by(request.user, data, call_is_sent=bool(payment.call and payment.call.notified_at))
        return data

    def get_is_shown(self, payment: RecordedPayment) -> bool:
        counted = payment.as_counted
        return not counted.show_by and not counted.reversed_at


class ReportedPayment(RecordedPaymentRecord):
    is_repeat = serializers.BooleanField(help_text=REPEAT_HELP)

    class Meta:
        model = RecordedPayment
        fields = (*RecordedPaymentRecord.Meta.fields, "is_repeat")


class PaymentRequest(RequestShape):
    is_repeat = serializers.BooleanField(help_text=REPEAT_HELP)


class PaymentShape(Shape):
    amount = amount()
    reference = serializers.CharField(max_length=200)
    made_at = Moment(required=False, help_text="When the payment was made. Without it, now.")


class AccountPaymentShape(PaymentShape):
    account = serializers.CharField(max_length=64)


class ReversalShape(ReasonShape):
    was_a_mistake = serializers.BooleanField(
        default=False, help_text="The record alone was wrong. Without it, the money has gone."
    )


class PaymentFilters(filters.FilterSet):
    account = filters.CharFilter()
    reference = filters.CharFilter()
    bank_reference = filters.CharFilter()


class Payments(Records):
    """Payments, each once. One that the bank's credit has replaced is listed only if asked for by its reference."""

    queryset = RecordedPayment.objects.filter(repeats=None).select_related("replaced_by", "call")
    serializer_class = RecordedPaymentRecord
    filterset_class = PaymentFilters
    readers = (*STAFF_AND_MEMBERS, Power.DELIVER, Power.VIEW_CASH)
    writers = DELIVERERS
    member = "account__member"

    def get_queryset(self) -> QuerySet[RecordedPayment]:
        payments = super().get_queryset()
        if self.action == "list" and not self.request.query_params.get("reference"):
            return payments.filter(replaced_by=None)
        return payments

    @extend_schema(
        request=AccountPaymentShape, responses={200: ReportedPayment, 201: ReportedPayment, 202: PaymentRequest}
    )
    @idempotent
    def create(self, request: Request) -> Response:
        """Records a payment that names no call: at once for a system, and otherwise (202) with approval.

        A repeat is answered with 200, and the payment that it repeats.
        """
        asked: dict[str, Any] = AccountPaymentShape.read(request.data)
        account = Account.objects.filter(pk=asked.pop("account").upper()).first()
        if not account:
            raise Refusal(Fault("There is no such account.", column="account"))
        outcome = recording.report(self.user, account, **asked)
        repeat = {"is_repeat": outcome.is_repeat}
        if outcome.request:
            return Response({**RequestShape(outcome.request).data, **repeat}, 202)
        return Response({**RecordedPaymentRecord(outcome.payment).data, **repeat}, 200 if outcome.is_repeat else 201)

    @extend_schema(request=ReversalShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def reverse(self, request: Request, pk: str) -> Response:
        """Asks to reverse it."""
        proposal = reversals.request_reversal(self.user, self.get_object(), **ReversalShape.read(request.data))
        return awaiting_approval(proposal)
