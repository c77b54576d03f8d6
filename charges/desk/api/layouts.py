"""The API's layouts: what the desk remembers about columns, and the requests to remember or forget."""

from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.desk.api.columns import AnswersShape, as_fields
from charges.desk.layouts import remembering
from charges.feeds.models import KnownLayout
from margin_admin.api.serializers import ReasonShape, Record, RequestShape
from margin_admin.api.views import Records, awaiting_approval, idempotent
from margin_admin.governance.roles import Power


class LayoutRecord(Record):
    status = serializers.CharField(help_text=f"One of {', '.join(KnownLayout.Status.values)}.")
    headers = serializers.ListField(child=serializers.CharField())
    answers = serializers.SerializerMethodField(help_text="Those that the desk gives for a file that brings none.")

    class Meta:
        model = KnownLayout
        fields = ["id", "feed", "headers", "status", "answers", "delivery", "approved_at"]

    @extend_schema_field(AnswersShape)
    def get_answers(self, known: KnownLayout) -> dict[str, list[str]]:
        return as_fields(remembering.answers_of(known))


class Layouts(Records):
    """Each set of a feed's headers that has needed an answer about a column."""

    queryset = remembering.of_interest()
    serializer_class = LayoutRecord
    writers = (Power.ACT,)

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True)
    @idempotent
    def remember(self, request: Request, pk: str) -> Response:
        """Asks that the desk remember the answers that came with its `delivery`."""
        known = self.get_object()
        reason = ReasonShape.read(request.data)["reason"]
        return awaiting_approval(remembering.ask_to_remember_its_senders(self.user, known, reason))

    @extend_schema(request=ReasonShape, responses={202: RequestShape})
    @action(["post"], detail=True)
    @idempotent
    def forget(self, request: Request, pk: str) -> Response:
        """Asks that the desk forget its answers, so that its next file is asked about."""
        known = self.get_object()
        return awaiting_approval(remembering.ask_to_forget(self.user, known, ReasonShape.read(request.data)["reason"]))
