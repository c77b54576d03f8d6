"""The API's reconciliation."""

from typing import Any

from django.http import Http404
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.bank.reconciliation import accepting
from charges.bank.reconciliation.breaks import Cause
from charges.bank.reconciliation.overview import Overview, Status
from charges.bank.reconciliation.wording import what_is_wrong, what_to_do
from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, Money, ReasonShape, RequestShape, Shape
from margin_admin.api.views import Endpoint, awaiting_approval, idempotent
from margin_admin.governance.roles import Power


class BridgeLine(Shape):
    words = serializers.CharField()
    amount = Money()


class BreakShape(Shape):
    key = serializers.CharField(help_text="For reconciliation/accept/. It changes with the amount.")
    cause = serializers.CharField(help_text=f"One of {', '.join(Cause)}.")
    words = serializers.CharField()
    remedy = serializers.CharField()
    amount = Money(allow_null=True, help_text="Negative is money that the bank does not have.")
    account = serializers.CharField(help_text="A member's account; or for a statement, the house's.")
    reference = serializers.CharField()
    since = serializers.DateField()
    age_days = serializers.IntegerField()


class ReconciliationShape(Shape):
    status = serializers.CharField(help_text=f"One of {', '.join(Status)}.")
    day = serializers.DateField(allow_null=True)
    at_bank = Money(allow_null=True)
    members_cash = Money(allow_null=True)
    difference = Money(allow_null=True, help_text="`at_bank` less `members_cash`, and the sum of `bridge`.")
    unexplained = Money(allow_null=True)
    bridge = BridgeLine(many=True)
    breaks = BreakShape(many=True, help_text="One stands for all the unmatched entries.")
    unmatched_entries = serializers.IntegerField()


class ReconciliationQuery(Shape):
    day = Day(required=False, help_text="A day that has a statement. By default, the latest.")


class AcceptanceShape(ReasonShape):
    key = serializers.CharField(max_length=1000, help_text="Of a break on the latest day.")


class Reconciliations(Endpoint):
    """The bank's closing balance against the members' cash, with the bridge between them and each break."""

    serializer_class = ReconciliationShape
    readers = (Power.VIEW, Power.VIEW_CASH)
    pagination_class = None

    @extend_schema(parameters=[ReconciliationQuery])
    def list(self, request: Request) -> Response:
        refuse_unknown(request, ["day"])
        day = ReconciliationQuery.read(request.query_params).get("day")
        overview = Overview.on(day) if day else Overview.latest()
        if not overview:
            raise Http404(f"There is no statement for {day}.")
        return Response(ReconciliationShape(_described(overview)).data)

    @extend_schema(request=AcceptanceShape, responses={202: RequestShape})
    @action(["post"], detail=False, writers=(Power.ACT,))
    @idempotent
    def accept(self, request: Request) -> Response:
        """Asks to accept a break as it is. No ledger changes."""
        return awaiting_approval(accepting.request_acceptance(self.user, **AcceptanceShape.read(request.data)))


def _described(overview: Overview) -> dict[str, Any]:
    figures = {name: getattr(overview.row, name, None) for name in ("day", "at_bank", "members_cash", "difference")}
    bridge = dict(overview.bridge)
    breaks = []
    for each in overview.breaks:
        words = {"words": what_is_wrong(each), "remedy": what_to_do(each), "age_days": overview.age(each.since)}
        breaks.append(vars(each) | words | {"key": each.key})
    return figures | {
        "status": overview.status,
        "unexplained": bridge.get("Unexplained"),
        "bridge": [{"words": words, "amount": amount} for words, amount in bridge.items()],
        "breaks": breaks,
        "unmatched_entries": overview.queue_length,
    }
