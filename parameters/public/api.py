"""The endpoints that need no sign-in: the published schedules, their calendars and the Important Notices."""

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.public import PublicEndpoint
from margin_admin.api.serializers import Shape
from margin_admin.clock import today
from members.terms import DIVISIONS
from parameters.calendars.business_days import market_of
from parameters.calendars.closures import calendar_of
from parameters.public.published import published_notices, published_on
from parameters.public.shapes import PublishedNotice, ScheduleQuery, VersionShape, published_version
from parameters.schedules import SCHEDULES
from parameters.schedules.display import fields_of

_PUBLISHED = sorted({schedule.key for schedule in SCHEDULES if fields_of(schedule, published_only=True)})


class PublishedQuery(ScheduleQuery):
    schedule = serializers.ChoiceField(_PUBLISHED, required=False)
    state = serializers.ChoiceField(["in_force", "announced", "past"], default="in_force", help_text="On that date.")


class PublishedVersions(Shape):
    date = serializers.DateField()
    results = VersionShape(many=True)


class PublicSchedules(PublicEndpoint):
    pagination_class = None

    @extend_schema(
        parameters=[PublishedQuery], responses={200: PublishedVersions}, operation_id="public_schedules_list"
    )
    def list(self, request: Request) -> Response:
        """The published parameters that are in force on a date; or those that are announced, or past."""
        refuse_unknown(request, [*PublishedQuery().fields])
        asked = PublishedQuery.read(request.query_params)
        day = asked.get("date", today())
        results = []
        for division in [asked["division"]] if asked.get("division") else DIVISIONS:
            found = published_on(division, day)
            versions = {"in_force": found.in_force, "announced": found.announced, "past": found.past}[asked["state"]]
            if key := asked.get("schedule"):
                versions = [version for version in versions if version.values.key == key]
            results += [published_version(division, version) for version in versions]
        return Response(PublishedVersions({"date": day, "results": results}).data)


class CalendarQuery(Shape):
    division = serializers.ChoiceField(DIVISIONS, required=False)
    year = serializers.IntegerField(
        min_value=1900, max_value=2200, required=False, help_text="This year, unless given."
    )


class SpecialDayShape(Shape):
    division = serializers.CharField()
    day = serializers.DateField()
    name = serializers.CharField()
    closed = serializers.BooleanField()
    # Not a TimeField: a schema's `time` must have an offset.
    closes_at = serializers.CharField(allow_null=True, help_text="If it closes early: New York time, as 13:00:00.")


class SpecialDays(Shape):
    year = serializers.IntegerField()
    results = SpecialDayShape(many=True)


class PublicCalendar(PublicEndpoint):
    pagination_class = None

    @extend_schema(parameters=[CalendarQuery], responses={200: SpecialDays}, operation_id="public_calendar_list")
    def list(self, request: Request) -> Response:
        """A year's holidays and early closes."""
        refuse_unknown(request, [*CalendarQuery().fields])
        asked = CalendarQuery.read(request.query_params)
        year = asked.get("year", today().year)
        results = []
        for division in [asked["division"]] if asked.get("division") else DIVISIONS:
            days = calendar_of(market_of(division)).special_days(year)
            results += [vars(day) | {"division": division} for day in days]
        return Response(SpecialDays({"year": year, "results": results}).data)


class PublicNotices(PublicEndpoint, mixins.ListModelMixin, mixins.RetrieveModelMixin):
    """The Important Notices that have been published, oldest first."""

    queryset = published_notices().select_related("corrects", "proposal")
    serializer_class = PublishedNotice
    filterset_fields = ["division", "category"]
    lookup_field = "reference"
    lookup_value_regex = "[^/]+"
