"""The endpoints that ask for, list, cancel and download examiner's packs."""

from typing import Any

from django.http import StreamingHttpResponse
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.negotiation import DefaultContentNegotiation
from rest_framework.request import Request
from rest_framework.response import Response

from charges.packs import service
from charges.packs.models import Pack
from margin_admin.api.serializers import Day, Record, Shape
from margin_admin.api.views import idempotent
from margin_admin.governance.roles import Power
from margin_admin.jobs.api import Cancellable


class PackCountShape(Shape):
    subject = serializers.CharField()
    count = serializers.IntegerField()
    needs_explaining = serializers.BooleanField()


class PackRecord(Record):
    summary = serializers.SerializerMethodField()
    problems = serializers.ListField(child=serializers.CharField(), help_text="The first few. The zip has them all.")

    class Meta:
        model = Pack
        fields = [
            "id",
            "first",
            "last",
            "status",
            "stage",
            "done",
            "steps",
            "message",
            "requested_by",
            "requested_at",
            "finished_at",
            "head",
            "problem_count",
            "problems",
            "summary",
            "size",
            "sha256",
        ]

    @extend_schema_field(PackCountShape(many=True))
    def get_summary(self, pack: Pack) -> list[dict[str, Any]]:
        return [dict(zip(("subject", "count", "needs_explaining"), row, strict=True)) for row in pack.summary]


class PackShape(Shape):
    first = Day(help_text="A New York day. Both ends are in the span.")
    last = Day()


class _WhateverIsAccepted(DefaultContentNegotiation):
    """A client that asks for a zip still gets any refusal as JSON."""

    def select_renderer(self, request: Request, renderers: Any, format_suffix: str | None = None) -> Any:
        return renderers[0], renderers[0].media_type


class Packs(Cancellable):
    """Examiner's packs. Ask for one, read it until its status is `finished`, and then download its zip."""

    queryset = Pack.objects.all()
    serializer_class = PackRecord
    filterset_fields = ["status"]
    writers = (Power.ACT,)

    @extend_schema(request=PackShape, responses={202: PackRecord})
    @idempotent
    def create(self, request: Request) -> Response:
        asked = PackShape.read(request.data)
        return Response(PackRecord(service.ask(self.user, asked["first"], asked["last"])).data, 202)

    # Generators of clients skip a response that has only a type which they do not know.
    @extend_schema(responses={(200, "application/octet-stream", "application/zip"): OpenApiTypes.BINARY})
    @action(["get"], detail=True, content_negotiation_class=_WhateverIsAccepted)
    def download(self, request: Request, pk: str) -> StreamingHttpResponse:
        """The zip. The audit trail records each download."""
        return service.download(self.get_object())
