"""The API's endpoints for calls."""

from django.db.models import QuerySet
from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.api.call_requests import CallRequests
from charges.calls.api.payments import REPEAT_HELP, PaymentShape
from charges.calls.lateness.record import Timeliness, lateness_of
from charges.calls.lifecycle import disputes, notification, release
from charges.calls.lifecycle.holds import seen_by_its_member
from charges.calls.models import Call
from charges.calls.payments import recording
from margin_admin.api.lists import AsOfFilter, IdFilter
from margin_admin.api.serializers import Money, Record, Shape
from margin_admin.api.views import STAFF_AND_MEMBERS, Records, idempotent
from margin_admin.governance.roles import DELIVERERS, Power


class CallRecord(Record):
    member = serializers.CharField(source="account.member_id")
    amount = Money(help_text="After relief and corrections.")
    paid_by_balances = Money(help_text="Of `paid`, what came as a rise in the balance, with no payment made before it.")
    owed = Money()
    overdue = serializers.BooleanField(source="is_overdue")
    awaits_balances = serializers.BooleanField(
        help_text="Its division has no balance on record, so it stays in review until one arrives or it is released."
    )
    reference = serializers.CharField(help_text="What its payment should quote.")
    first_due_at = serializers.DateTimeField(allow_null=True, help_text="The first deadline that its member was given.")
    late_after = serializers.DateTimeField(allow_null=True, help_text="The deadline from which lateness counts.")
    timeliness = serializers.SerializerMethodField()
    minutes_late = serializers.SerializerMethodField(help_text="Rounded up. Null unless it is, or was, late.")

    class Meta:
        model = Call
        fields = (
            "id", "run", "division", "as_of", "member", "account", "participant", "component", "status", "overdue",
            "called", "relieved", "lowered", "amount", "paid", "owed", "raised_at", "notified_at", "due_at",
            "closed_at", "cause", "told_at", "awaits_telling", "acknowledged_at", "disputed_at",
            "in_cash", "in_treasuries", "awaits_balances", "reference", "first_due_at", "late_after", "paid_at",
            "timeliness", "minutes_late", "superseded_by", "paid_by_balances",
        )  # fmt: skip

    @extend_schema_field(serializers.ChoiceField(Timeliness.choices))
    def get_timeliness(self, call: Call) -> str:
        return lateness_of(call).timeliness.value

    def get_minutes_late(self, call: Call) -> int | None:
        return lateness_of(call).minutes


class CallFilters(filters.FilterSet):
    run = IdFilter()
    as_of = AsOfFilter()
    account = filters.CharFilter()
    member = filters.CharFilter("account__member")

    class Meta:
        model = Call
        fields = ["division", "status", "participant", "component"]


class PaidCall(CallRecord):
    is_repeat = serializers.BooleanField(help_text=REPEAT_HELP)

    class Meta:
        model = Call
        fields = (*CallRecord.Meta.fields, "is_repeat")


class _TellingShape(Shape):
    how = serializers.CharField(max_length=20_000, help_text="Who was told, and how.")


class _DisputeShape(Shape):
    reason = serializers.CharField(max_length=20_000, help_text="What the member thinks is wrong.")


class Calls(CallRequests, Records):
    """Margin calls. A member's token sees its own, once they have been notified or have taken its money."""

    queryset = Call.objects.select_related("account")
    serializer_class = CallRecord
    filterset_class = CallFilters
    readers = (*STAFF_AND_MEMBERS, Power.DELIVER, Power.VIEW_CASH)
    writers = DELIVERERS
    member = "account__member"

    def get_queryset(self) -> QuerySet[Call]:
        calls = super().get_queryset()
        is_a_member = not getattr(self, "swagger_fake_view", False) and self.user.can(Power.VIEW_OWN)
        return calls.filter(seen_by_its_member()) if is_a_member else calls

    @extend_schema(request=None, responses={200: CallRecord})
    @action(["post"], detail=True, writers=(Power.VIEW_OWN,))
    @idempotent
    def acknowledge(self, request: Request, pk: str) -> Response:
        """The member says that it has the call. Its hour starts now, unless it already has."""
        call = self.get_object()
        notification.acknowledge(self.user, call)
        return Response(CallRecord(call).data)

    @extend_schema(request=_DisputeShape, responses={200: CallRecord})
    @action(["post"], detail=True, writers=(Power.VIEW_OWN,))
    @idempotent
    def dispute(self, request: Request, pk: str) -> Response:
        """The member disputes the call, and the staff are alerted. It is still owed, by the same deadline."""
        call = self.get_object()
        disputes.dispute(self.user, call, _DisputeShape.read(request.data)["reason"])
        return Response(CallRecord(call).data)

    @extend_schema(request=_TellingShape, responses={200: CallRecord})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def told(self, request: Request, pk: str) -> Response:
        """The staff record that they have told the member, whose hour starts now."""
        call = self.get_object()
        notification.record_telling(self.user, call, _TellingShape.read(request.data)["how"])
        return Response(CallRecord(call).data)

    @extend_schema(request=None, responses={200: CallRecord})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def release(self, request: Request, pk: str) -> Response:
        """Ends a call's review, and notifies the member."""
        call = self.get_object()
        release.release(self.user, call)
        return Response(CallRecord(call).data)

    @extend_schema(request=PaymentShape, responses={200: PaidCall, 202: PaidCall})
    @action(["post"], detail=True)
    @idempotent
    def pay(self, request: Request, pk: str) -> Response:
        """Records a payment: at once for a system, and otherwise (202) once another person approves it."""
        call = self.get_object()
        outcome = recording.report_payment(self.user, call, **PaymentShape.read(request.data))
        return Response({**CallRecord(call).data, "is_repeat": outcome.is_repeat}, 202 if outcome.request else 200)
