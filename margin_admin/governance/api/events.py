"""The event feed: the audit trail in order. Events commit under one lock, so a reader's cursor never skips one."""

from typing import Any

from django.http import HttpResponse
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.problems import problem_response
from margin_admin.api.serializers import Record, Shape
from margin_admin.api.trail import contents_of
from margin_admin.api.views import Endpoint
from margin_admin.governance import restores
from margin_admin.governance.models import AuditEvent


class EventRecord(Record):
    before = serializers.SerializerMethodField()
    after = serializers.SerializerMethodField()
    hashed_before = serializers.CharField(source="before", allow_blank=True, help_text="The very text that was hashed.")
    hashed_after = serializers.CharField(source="after", allow_blank=True)

    class Meta:
        model = AuditEvent
        fields = [
            "sequence",
            "at",
            "actor",
            "action",
            "subject_type",
            "subject_id",
            "subject",
            "reason",
            "before",
            "after",
            "hashed_before",
            "hashed_after",
            "hash",
        ]

    def get_before(self, event: AuditEvent) -> dict[str, Any]:
        return contents_of(event)[0]

    def get_after(self, event: AuditEvent) -> dict[str, Any]:
        return contents_of(event)[1]


class EventQuery(Shape):
    cursor = serializers.IntegerField(
        min_value=0, max_value=2**62, default=0, help_text="The last sequence that you have."
    )
    page_size = serializers.IntegerField(min_value=1, max_value=1000, default=100)
    action = serializers.CharField(default="", help_text="Only actions that begin so, such as `call.`")


class EventPage(Shape):
    results = EventRecord(many=True)
    cursor = serializers.IntegerField(help_text="Send this next time, even if there were no results.")


class Events(Endpoint):
    pagination_class = None

    @extend_schema(parameters=[EventQuery], responses={200: EventPage}, operation_id="events_list")
    def list(self, request: Request) -> HttpResponse:
        """Everything that has happened after a cursor, oldest first.

        If a restore has lost the event of that cursor, it gives 409, with the `cursor` to go back to and its `hash`.
        """
        refuse_unknown(request, list(EventQuery().fields))
        asked = EventQuery.read(request.query_params)
        if lost := restores.loss_of(asked["cursor"]):
            return problem_response(409, str(lost), cursor=lost.kept.sequence, hash=lost.kept.hash)
        later = AuditEvent.objects.filter(sequence__gt=asked["cursor"], action__startswith=asked["action"])
        events = list(later.order_by("sequence")[: asked["page_size"]])
        cursor = events[-1].sequence if events else asked["cursor"]
        return Response(EventPage({"results": events, "cursor": cursor}).data)
