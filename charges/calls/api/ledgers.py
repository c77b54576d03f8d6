"""The API's ledgers."""

import datetime as dt

from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.ledger.standing import standings
from charges.calls.ledger.starts import usual_first_day
from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, Money, Shape
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint
from margin_admin.clock import in_new_york
from margin_admin.governance.roles import Power
from members.models import DIVISION_CHOICES, Account


class LedgerLine(Shape):
    words = serializers.CharField()
    amount = Money()
    call = serializers.IntegerField(allow_null=True)
    run = serializers.IntegerField(allow_null=True)


class OwedLine(Shape):
    call = serializers.IntegerField(source="pk")
    words = serializers.CharField(source="label")
    amount = Money(source="owed")
    due_at = serializers.DateTimeField(allow_null=True)


class LedgerEntry(Shape):
    at = serializers.DateTimeField(allow_null=True)
    words = serializers.CharField()
    required_change = Money()
    held_change = Money()
    required_after = Money(source="required")
    held_after = Money(source="held")


class Ledger(Shape):
    account = serializers.CharField()
    required_now = Money(source="required", help_text="The sum of `required_lines`.")
    held = Money(help_text="The sum of `held_lines`, of which there are none if no deposit is on record.")
    owed = Money(help_text="The sum of `owed_lines`.")
    shortfall = Money(
        source="short", help_text="Required now less what is held; or what it lacks in cash or Treasuries, if more."
    )
    excess = Money(help_text="What is held less Required now, if there is no shortfall.")
    provisional = serializers.BooleanField(
        source="is_provisional",
        help_text="Its input is suspect, so Required now is at least what its last sound cycle required.",
    )
    provisional_reason = serializers.CharField(
        source="floor.words", allow_null=True, help_text="Why it is provisional, and which cycle sets the floor."
    )
    required_lines = LedgerLine(many=True)
    held_lines = LedgerLine(many=True)
    owed_lines = OwedLine(many=True, source="open_calls")


class LedgerWithEntries(Ledger):
    entries = LedgerEntry(many=True)


class LedgerQuery(Shape):
    since = Day(required=False, help_text="The first day of the entries. By default, four days ago.")


class LedgerFilters(filters.FilterSet):
    member = filters.CharFilter()
    division = filters.ChoiceFilter(choices=DIVISION_CHOICES)


class Ledgers(Endpoint):
    """What each account must hold now, what it holds and what it owes, with every line behind them."""

    queryset = Account.objects.all()
    serializer_class = Ledger
    filterset_class = LedgerFilters
    readers = (*STAFF_AND_MEMBERS, Power.VIEW_CASH)
    member = "member"
    lookup_value_regex = "[^/]+"

    def list(self, request: Request) -> Response:
        accounts = self.paginate_queryset(self.filter_queryset(self.get_queryset())) or []
        found = standings([account.pk for account in accounts], self.user.can(Power.VIEW_OWN))
        return self.get_paginated_response(Ledger(found, many=True).data)

    @extend_schema(parameters=[LedgerQuery], responses={200: LedgerWithEntries})
    def retrieve(self, request: Request, pk: str) -> Response:
        refuse_unknown(request, ["since"])
        day = LedgerQuery.read(request.query_params).get("since", usual_first_day())
        since = in_new_york(day, dt.time.min)
        (standing,) = standings([self.get_object().pk], self.user.can(Power.VIEW_OWN), since)
        entries = LedgerEntry(standing.entries(since), many=True).data
        return Response({**Ledger(standing).data, "entries": entries})
