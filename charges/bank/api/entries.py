"""The API's bank entries. No member sees them, since one member's wire may name another."""

from django_filters import rest_framework as filters
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.bank import assignments
from charges.bank.models import BankEntry
from margin_admin.api.lists import IdFilter
from margin_admin.api.serializers import Id, ReasonShape, Record, RequestShape
from margin_admin.api.views import Records, awaiting_approval, idempotent
from margin_admin.governance.roles import Power


class BankEntryRecord(Record):
    class Meta:
        model = BankEntry
        fields = [
            *("id", "booked_at", "amount", "bank_reference", "uetr", "end_to_end_id", "is_reversal", "remittance"),
            *("counterparty", "counterparty_account", "house_account", "received_at", "status", "why", "account"),
            *("likely_account", "call", "payment", "movement", "original", "reversed_at"),
        ]


class AssignmentShape(ReasonShape):
    status = serializers.ChoiceField(list(assignments.OUTCOMES), required=False, help_text="By default, `assigned`.")
    account = serializers.CharField(max_length=64, required=False, allow_null=True)
    call = Id(required=False, allow_null=True, help_text="That a credit pays.")
    movement = Id(required=False, allow_null=True, help_text="That a debit paid.")


class BankEntryFilters(filters.FilterSet):
    status = filters.ChoiceFilter(choices=BankEntry.Status.choices)
    account = filters.CharFilter()
    likely_account = filters.CharFilter()
    call = IdFilter()
    bank_reference = filters.CharFilter()
    uetr = filters.CharFilter(lookup_expr="iexact")
    booked_from = filters.DateFilter("booked_at", "date__gte")
    booked_to = filters.DateFilter("booked_at", "date__lte")


class BankEntries(Records):
    """The bank's credits and debits, each once, with what it was for or why it waits."""

    queryset = BankEntry.objects.all()
    serializer_class = BankEntryRecord
    filterset_class = BankEntryFilters
    readers = (Power.VIEW, Power.VIEW_CASH)

    @extend_schema(request=AssignmentShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def assign(self, request: Request, pk: str) -> Response:
        """Asks to assign a waiting entry."""
        proposal = assignments.request_assignment(self.user, self.get_object(), **AssignmentShape.read(request.data))
        return awaiting_approval(proposal)

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def undo(self, request: Request, pk: str) -> Response:
        """Asks to undo its match or assignment, so that it waits. Another person approves that."""
        proposal = assignments.request_undoing(self.user, self.get_object(), ReasonShape.read(request.data)["reason"])
        return awaiting_approval(proposal)
