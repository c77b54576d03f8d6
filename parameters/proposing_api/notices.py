"""The endpoints that draft, show and reword a notice before it is published."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.serializers import Day, Shape
from margin_admin.api.views import Endpoint, idempotent
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.models import Proposal
from margin_admin.governance.roles import Power
from margin_admin.pages.output import markup
from members.terms import DIVISIONS
from parameters import notices
from parameters.models import Notice

_BODY = "In Markdown. Anyone can read it, once it is published."
_ADDRESSEES = "By default, all of the division's members."


class WordingShape(Shape):
    division = serializers.CharField()
    category = serializers.CharField()
    subject = serializers.CharField()
    addressees = serializers.CharField()
    effective = serializers.DateField(allow_null=True)
    body = serializers.CharField()
    html = serializers.SerializerMethodField(help_text="The body as members will see it.")
    changes = serializers.ListField(
        child=serializers.ListField(child=serializers.CharField()), help_text="Label, old, new."
    )

    def get_html(self, wording: dict[str, Any]) -> str:
        return markup.to_html(wording["body"])


class DraftShape(Shape):
    id = serializers.IntegerField(help_text="Its request's. Submit or withdraw it in requests/{id}/.")
    title = serializers.CharField()
    status = serializers.CharField()
    rationale = serializers.CharField()
    notice = WordingShape(source="payload.notice", allow_null=True, help_text="Null if nothing published changes.")


class NewNoticeShape(Shape):
    division = serializers.ChoiceField(DIVISIONS)
    category = serializers.ChoiceField(Notice.Category.choices, default=Notice.Category.GENERAL.value)
    subject = serializers.CharField(max_length=200)
    addressees = serializers.CharField(max_length=200, required=False, help_text=_ADDRESSEES)
    effective = Day(default=None, allow_null=True)
    body = serializers.CharField(max_length=20_000, help_text=_BODY)
    corrects = serializers.CharField(max_length=20, required=False, help_text="A published notice's reference.")
    rationale = serializers.CharField(max_length=20_000, help_text="For the approver. It is never published.")


class RewordingShape(Shape):
    subject = serializers.CharField(max_length=200, required=False)
    addressees = serializers.CharField(max_length=200, required=False)
    body = serializers.CharField(max_length=20_000, required=False, help_text=_BODY)


class NoticeDrafts(Endpoint):
    """The notice in a request: one that stands by itself, or that of a change to a schedule."""

    queryset = Proposal.objects.filter(payload__notice__has_key="body")
    serializer_class = DraftShape
    writers = (Power.ACT,)

    def retrieve(self, request: Request, pk: str) -> Response:
        return Response(DraftShape(self.get_object()).data)

    @extend_schema(request=NewNoticeShape, responses={201: DraftShape})
    @idempotent
    def create(self, request: Request) -> Response:
        """Drafts a notice. Nobody is asked to approve it until it is submitted."""
        asked = NewNoticeShape.read(request.data)
        rationale = asked.pop("rationale")
        if reference := asked.pop("corrects", ""):
            corrected = Notice.objects.filter(reference=reference, division=asked["division"]).first()
            if not corrected:
                raise Refusal(Fault(f"{asked['division']} has published no such notice.", column="corrects"))
            asked |= {"category": Notice.Category.CORRECTION, "corrects_id": corrected.pk}
        return Response(DraftShape(notices.propose(self.user, notices.wording(**asked), rationale)).data, 201)

    @extend_schema(request=RewordingShape, responses={200: DraftShape})
    @action(["post"], detail=True)
    @idempotent
    def edit(self, request: Request, pk: str) -> Response:
        """Rewords the notice in one's own draft. What is left out stays as it is."""
        proposal = self.get_object()
        words = RewordingShape.read(request.data)
        if not words:
            raise Refusal("Give a subject, addressees or a body.")
        notices.reword(self.user, proposal, words)
        return Response(DraftShape(proposal).data)
