"""A version of a schedule and a notice, as the API gives them to anyone. The signed-in endpoints add to these."""

from functools import cached_property
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from margin_admin.api.serializers import Day, Record, Shape, TypedValue, UnitField
from members.terms import DIVISIONS
from parameters.models import Notice
from parameters.public.announced import Announcements
from parameters.public.published import PublishedVersion
from parameters.schedules.typed import TYPES, parameters


class ScheduleQuery(Shape):
    division = serializers.ChoiceField(DIVISIONS, required=False)
    date = Day(required=False, help_text="Today, unless given.")


class _Named(Shape):
    key = serializers.CharField(help_text="It stays, however the label is worded. A table's cell is TABLE.ROW.COLUMN.")
    label = serializers.CharField()  # type: ignore[assignment]
    type = serializers.ChoiceField(TYPES, help_text="A time is New York's. A table is a list of its rows' keys.")
    unit = UnitField()


class ParameterShape(_Named):
    value = TypedValue()


class ParameterChange(_Named):
    schedule = serializers.CharField()
    old = TypedValue()
    new = TypedValue()


class VersionShape(Shape):
    division = serializers.CharField()
    schedule = serializers.CharField(help_text="Its key, such as `asset_groups`.")
    title = serializers.CharField()
    effective = serializers.DateField(allow_null=True, help_text="Null for the opening values.")
    notice = serializers.CharField(allow_null=True, help_text="The reference of the notice that announced it.")
    parameters = ParameterShape(many=True)


def published_version(division: str, version: PublishedVersion) -> dict[str, Any]:
    """What is published of a version, for `VersionShape`."""
    return {
        "division": division,
        "schedule": version.values.key,
        "title": version.values.title,
        "effective": version.effective,
        "notice": version.notice and version.notice.reference,
        "parameters": parameters(version.values, published_only=True),
    }


class PublishedNotice(Record):
    corrects = serializers.CharField(source="corrects.reference", allow_null=True)
    parameters = serializers.SerializerMethodField(help_text="Each published value that it changes.")

    class Meta:
        model = Notice
        fields: tuple[str, ...] = (
            "reference", "division", "published_at", "addressees", "category", "subject", "effective", "body",
            "parameters", "corrects",
        )  # fmt: skip

    @cached_property
    def _announcements(self) -> Announcements:
        return Announcements()  # one serializer does a whole list

    @extend_schema_field(ParameterChange(many=True))
    def get_parameters(self, notice: Notice) -> Any:
        return ParameterChange(self._announcements.changes_in(notice), many=True).data
