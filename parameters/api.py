"""The API's schedules and Important Notices, for those who are signed in. They add to what `public` gives anyone."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.serializers import NOT_AN_AMOUNT, Shape, is_an_amount
from margin_admin.api.views import STAFF_AND_MEMBERS, Endpoint, Records
from margin_admin.clock import today
from margin_admin.errors import Fault, refuse_if
from margin_admin.governance.roles import Power
from margin_admin.units import Unit
from members.terms import DIVISIONS
from parameters import versions
from parameters.blocks import source_of
from parameters.models import Notice, ScheduleVersion
from parameters.public.published import PublishedVersion, published_on
from parameters.public.shapes import PublishedNotice, ScheduleQuery, VersionShape, published_version
from parameters.schedules.base import Values
from parameters.schedules.display import entries, row_type
from parameters.schedules.timeline import Version
from parameters.schedules.typed import parameters, with_money


class ScheduleShape(VersionShape):
    values = serializers.DictField(help_text="The same as `parameters`, nested as in a parameters file.")
    sources = serializers.DictField(child=serializers.CharField(), required=False, help_text="For staff only.")


class SchedulesShape(Shape):
    date = serializers.DateField()
    results = ScheduleShape(many=True)


def version_as_published(division: str, version: PublishedVersion) -> dict[str, Any]:
    """A version as a member sees it, for `ScheduleShape`."""
    return published_version(division, version) | {"values": with_money(version.values, published_only=True)}


def version_in_full(version: Version, notice: str | None) -> dict[str, Any]:
    """A version as staff see it, for `ScheduleShape`. `notice` is a reference."""
    values = version.values
    return {
        "division": version.division,
        "schedule": values.key,
        "title": values.title,
        "effective": version.effective,
        "notice": notice,
        "parameters": parameters(values),
        "values": with_money(values),
        "sources": {entry.label: source_of(entry, version.division, values) for entry in entries(values)},
    }


def refuse_bad_amounts(model: type[Values], sent: dict[str, Any]) -> None:
    """Refuses dollars that are not an amount, among values that were sent. The schedule would take any number."""
    refuse_if(Fault(NOT_AN_AMOUNT, column=column) for column in _bad_amounts(model, sent))


def _bad_amounts(model: type[Values], sent: dict[str, Any]) -> list[str]:
    found = []
    for name in model.model_fields:
        value = sent.get(name)
        if (row := row_type(model, name)) and isinstance(value, list):
            for place, cells in enumerate(value, start=1):
                if isinstance(cells, dict):
                    found += [f"{name}.{place}.{column}" for column in _bad_amounts(row, cells)]
        elif model.about(name).unit == Unit.DOLLARS and value is not None and not is_an_amount(value):
            found.append(name)
    return found


class Schedules(Endpoint):
    readers = STAFF_AND_MEMBERS
    pagination_class = None

    @extend_schema(parameters=[ScheduleQuery], responses={200: SchedulesShape}, operation_id="schedules_list")
    def list(self, request: Request) -> Response:
        """The parameters in force on a date. A member's token gets only what is published."""
        refuse_unknown(request, ["division", "date"])
        asked = ScheduleQuery.read(request.query_params)
        day = asked.get("date", today())
        notices = dict(ScheduleVersion.objects.exclude(notice=None).values_list("pk", "notice__reference"))
        results = []
        for division in [asked["division"]] if asked.get("division") else DIVISIONS:
            if not self.user.can(Power.VIEW):
                results += [version_as_published(division, each) for each in published_on(division, day).in_force]
                continue
            for version in versions.timeline(division=division).on(division, day).versions:
                results.append(version_in_full(version, notices.get(version.id or 0)))
        return Response(SchedulesShape({"date": day, "results": results}).data)


class NoticeRecord(PublishedNotice):
    changes = serializers.ListField(
        child=serializers.ListField(child=serializers.CharField()),
        help_text="Its table in words, as it was printed: label, old, new. A program should read `parameters`.",
    )

    class Meta(PublishedNotice.Meta):
        fields = (*PublishedNotice.Meta.fields, "changes")


class Notices(Records):
    """The Important Notices that have been published."""

    queryset = Notice.objects.select_related("corrects", "proposal")
    serializer_class = NoticeRecord
    filterset_fields = ["division", "category"]
    readers = STAFF_AND_MEMBERS
    lookup_field = "reference"
    lookup_value_regex = "[^/]+"
