"""The API's report on lateness."""

from typing import Any

from django.db.models import Exists, OuterRef, QuerySet
from django_filters import rest_framework as filters
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.calls.lateness.record import Timeliness
from charges.calls.lateness.report import MemberRecord, by_member, usual_period
from charges.calls.models import Call
from margin_admin.api.serializers import Day, Money, Shape
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint
from margin_admin.errors import Fault, Refusal
from members.models import DIVISION_CHOICES, Account, Member


def _count(timeliness: Timeliness) -> serializers.IntegerField:
    return serializers.IntegerField(source=f"counts.{timeliness}", help_text=timeliness.label)


class MemberLateness(Shape):
    member = serializers.CharField()
    calls = serializers.IntegerField(help_text="Those raised in the period, and sent. The next seven add up to it.")
    on_time = _count(Timeliness.ON_TIME)
    paid_late = _count(Timeliness.PAID_LATE)
    unpaid = _count(Timeliness.UNPAID)
    superseded_late = _count(Timeliness.SUPERSEDED_LATE)
    not_due = _count(Timeliness.NOT_DUE)
    never_due = _count(Timeliness.NEVER_DUE)
    unknown = _count(Timeliness.UNKNOWN)
    late = serializers.IntegerField(help_text="`paid_late`, `unpaid` and `superseded_late` together.")
    late_amount = Money(help_text="The whole amount of each late call.")
    longest_minutes = serializers.IntegerField(allow_null=True)
    late_calls = serializers.SerializerMethodField()

    def get_late_calls(self, record: MemberRecord) -> list[int]:
        return [call.pk for call in record.late_calls]


class _Period(Shape):
    since = Day()
    until = Day()


def _of_the_calls(members: QuerySet[Member], name: str, value: Any) -> QuerySet[Member]:
    """For a filter that narrows each member's calls, and not the list of members."""
    return members


class LatenessFilters(filters.FilterSet):
    member = filters.CharFilter("pk")
    division = filters.ChoiceFilter(choices=DIVISION_CHOICES, method=_of_the_calls)
    since = filters.DateFilter(method=_of_the_calls, help_text="The first day on which calls were raised.")
    until = filters.DateFilter(method=_of_the_calls, help_text="The last. By default, the period is the last 90 days.")


class Lateness(Endpoint):
    """How promptly each member that has an account met the calls of a period."""

    queryset = Member.objects.filter(Exists(Account.objects.filter(member=OuterRef("pk"))))
    serializer_class = MemberLateness
    filterset_class = LatenessFilters
    readers = STAFF_AND_MEMBERS
    member = "pk"

    def list(self, request: Request) -> Response:
        members = [member.pk for member in self.paginate_queryset(self.filter_queryset(self.get_queryset())) or []]
        asked = request.query_params
        since, until = usual_period()
        period = _Period.read({"since": asked.get("since") or since, "until": asked.get("until") or until})
        if period["until"] < period["since"]:
            raise Refusal(Fault("The last day cannot be before the first.", column="until"))
        calls = Call.objects.filter(account__member__in=members)
        if asked.get("division"):
            calls = calls.filter(division=asked["division"])
        found = {record.member: record for record in by_member(calls, period["since"], period["until"])}
        records = [found.get(member) or MemberRecord(member) for member in members]
        return self.get_paginated_response(MemberLateness(records, many=True).data)
