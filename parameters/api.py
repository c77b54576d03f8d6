"""The API's schedules and Important Notices."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import Day, Record, Shape
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint, Records
from margin_admin.clock import today
from margin_admin.governance.roles import Power
from members.terms import DIVISIONS
from parameters import versions
from parameters.blocks import source_of
from parameters.models import Notice
from parameters.public.published import published_on
from parameters.schedules.display import entries


class ScheduleQuery(Shape):
    division = serializers.ChoiceField(DIVISIONS, required=False)
    date = Day(required=False, help_text="Today, unless given.")


class ScheduleShape(Shape):
    division = serializers.CharField()
    schedule = serializers.CharField()
    title = serializers.CharField()
    effective = serializers.DateField(allow_null=True)
    values = serializers.DictField()
    sources = serializers.DictField(child=serializers.CharField(), required=False, help_text="For staff only.")


class SchedulesShape(Shape):
    date = serializers.DateField()
    results = ScheduleShape(many=True)


class Schedules(Endpoint):
    readers = STAFF_AND_MEMBERS
    pagination_class = None

    @extend_schema(parameters=[ScheduleQuery], responses={200: SchedulesShape}, operation_id="schedules_list")
    def list(self, request: Request) -> Response:
        """The parameters in force on a date. A member's token gets only what is published."""
        refuse_unknown(request, ["division", "date"])
        asked = ScheduleQuery.read(request.query_params)
        day = asked.get("date", today())
        results = []
        for division in [asked["division"]] if asked.get("division") else DIVISIONS:
            if not self.user.can(Power.VIEW):
                results += [each.as_json() | {"division": division} for each in published_on(division, day).in_force]
                continue
            for version in versions.timeline(division=division).on(division, day).versions:
                sources = {entry.label: source_of(entry, division, version.values) for entry in entries(version.values)}
                results.append(version.as_json() | {"title": version.values.title, "sources": sources})
        return Response(SchedulesShape({"date": day, "results": results}).data)


class NoticeRecord(Record):
    corrects = serializers.CharField(source="corrects.reference", allow_null=True)
    changes = serializers.ListField(
        child=serializers.ListField(child=serializers.CharField()), help_text="Label, old, new."
    )

    class Meta:
        model = Notice
        fields = [
            "reference",
            "division",
            "published_at",
            "addressees",
            "category",
            "subject",
            "effective",
            "body",
            "changes",
            "corrects",
        ]


class Notices(Records):
    """The Important Notices that have been published."""

    queryset = Notice.objects.select_related("corrects")
    serializer_class = NoticeRecord
    filterset_fields = ["division", "category"]
    readers = STAFF_AND_MEMBERS
    lookup_field = "reference"
    lookup_value_regex = "[^/]+"
