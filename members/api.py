"""The API's members, accounts and relationships."""

from django_filters import rest_framework as filters
from rest_framework import serializers

from margin_admin.api.lists import FlagFilter
from margin_admin.api.serializers import Record
from margin_admin.api.views import STAFF_AND_MEMBERS, Records
from margin_admin.governance.roles import Power
from members.models import Account, Member, Relationship


class MemberRecord(Record):
    member = serializers.CharField(source="code")

    class Meta:
        model = Member
        fields = ["member", "name", "kind", "family", "market_infrastructure", "capital", "email"]


class MemberFilters(filters.FilterSet):
    family = filters.CharFilter()

    class Meta:
        model = Member
        fields = ["kind"]


class Members(Records):
    """Direct members, Sponsored Members and customers. A member's token sees only that member."""

    queryset = Member.objects.all()
    serializer_class = MemberRecord
    filterset_class = MemberFilters
    readers = STAFF_AND_MEMBERS
    member = "code"
    lookup_value_regex = "[^/]+"


class AccountRecord(Record):
    account = serializers.CharField(source="code")

    class Meta:
        model = Account
        fields = ["account", "member", "division", "type", "segregated", "start", "end", "bank_account"]


class AccountFilters(filters.FilterSet):
    member = filters.CharFilter()
    segregated = FlagFilter()

    class Meta:
        model = Account
        fields = ["division", "type"]


class Accounts(Records):
    """Margin accounts. A member's token sees only its own."""

    queryset = Account.objects.all()
    serializer_class = AccountRecord
    filterset_class = AccountFilters
    readers = (*STAFF_AND_MEMBERS, Power.VIEW_CASH)
    member = "member"
    lookup_value_regex = "[^/]+"


class RelationshipRecord(Record):
    class Meta:
        model = Relationship
        fields = ["id", "account", "participant", "start", "end"]


class RelationshipFilters(filters.FilterSet):
    account = filters.CharFilter()
    participant = filters.CharFilter()


class Relationships(Records):
    """Who may hold positions in an omnibus account, and when."""

    queryset = Relationship.objects.all()
    serializer_class = RelationshipRecord
    filterset_class = RelationshipFilters
    readers = STAFF_AND_MEMBERS
    member = "account__member"
