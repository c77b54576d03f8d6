"""The API's approved deposits, returns and substitutions."""

from typing import Any

from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.api.collateral import LegShape, listed_legs
from charges.calls.models import Movement
from charges.calls.movements import service
from margin_admin.api.serializers import ReasonShape, Record, RequestShape
from margin_admin.api.views import STAFF_AND_MEMBERS, Records, awaiting_approval, idempotent
from margin_admin.governance.roles import Power


class MovementRecord(Record):
    request = serializers.IntegerField(source="proposal_id", help_text="As in collateral-requests/.")
    kind = serializers.CharField(help_text="deposit, return or substitution.")
    legs = serializers.SerializerMethodField()
    status = serializers.CharField(help_text="awaited (a deposit), set_aside, paid (by the bank), shown or cancelled.")
    reference = serializers.CharField(help_text="What its outgoing wire should quote.")

    class Meta:
        model = Movement
        fields = (
            "id", "account", "request", "kind", "legs", "returned", "status", "reference",
            "asked_at", "approved_at", "paid_at", "shown_at", "cancelled_at",
        )  # fmt: skip

    @extend_schema_field(LegShape(many=True))
    def get_legs(self, movement: Movement) -> Any:
        return LegShape(listed_legs(movement.legs), many=True).data


class MovementFilters(filters.FilterSet):
    account = filters.CharFilter()


class Movements(Records):
    """Approved deposits, returns and substitutions. Ask for one at collateral-requests/."""

    queryset = Movement.objects.all()
    serializer_class = MovementRecord
    filterset_class = MovementFilters
    readers = (*STAFF_AND_MEMBERS, Power.VIEW_CASH)
    writers = (Power.ACT,)
    member = "account__member"

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True)
    @idempotent
    def cancel(self, request: Request, pk: str) -> Response:
        """Asks to cancel it."""
        proposal = service.request_cancellation(self.user, self.get_object(), ReasonShape.read(request.data)["reason"])
        return awaiting_approval(proposal)
