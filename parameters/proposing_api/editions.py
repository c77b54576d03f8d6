"""The endpoint that asks to adopt an edition."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.serializers import Day, RequestShape, Shape
from margin_admin.api.views import Endpoint, awaiting_approval, idempotent
from margin_admin.editions import EDITIONS, FIRST_EDITION
from margin_admin.governance.roles import Power
from members.terms import DIVISIONS
from parameters import adoption


class AddedWordsShape(Shape):
    division = serializers.ChoiceField(DIVISIONS)
    subject = serializers.CharField(max_length=200, default="", allow_blank=True)
    text = serializers.CharField(max_length=20_000, default="", allow_blank=True, help_text="After the usual words.")


class AdoptionShape(Shape):
    edition = serializers.ChoiceField([each for each in EDITIONS if each != FIRST_EDITION])
    effective = Day(help_text="Leave time for two approvals. If this date becomes too soon, the request lapses.")
    rationale = serializers.CharField(max_length=20_000)
    notices = serializers.ListField(child=AddedWordsShape(), required=False, max_length=len(DIVISIONS))


class Adoptions(Endpoint):
    writers = (Power.ACT,)

    @extend_schema(request=AdoptionShape, responses={202: RequestShape})
    @idempotent
    def create(self, request: Request) -> Response:
        """Asks to adopt an edition of the parameters. It takes up the draft that an upgrade left, if there is one."""
        asked = AdoptionShape.read(request.data)
        words = {each.pop("division"): each for each in asked.pop("notices", [])}
        return awaiting_approval(adoption.submit(self.user, words=words, **asked))
