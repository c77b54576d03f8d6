"""The endpoint that asks to publish a quarter's disclosure."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from charges.stress.disclosure import publishing
from charges.stress.disclosure.resources import CASH_PLACES
from margin_admin.api.serializers import ReasonShape, RequestShape
from margin_admin.api.views import Endpoint, awaiting_approval, idempotent_by_itself
from margin_admin.errors import Fault, Refusal
from margin_admin.governance.roles import Power


class DisclosureShape(ReasonShape):
    quarter = serializers.CharField(max_length=6, help_text="Such as 2026Q3.")
    cash_place = serializers.ChoiceField(
        list(CASH_PLACES.items()), default="", allow_blank=True, help_text="Where cash is held."
    )


class Disclosures(Endpoint):
    writers = (Power.ACT,)

    @extend_schema(request=DisclosureShape, responses={202: RequestShape})
    @idempotent_by_itself
    def create(self, request: Request) -> Response:
        """Draws up a quarter's quantitative disclosure, and asks to publish it."""
        asked = DisclosureShape.read(request.data)
        quarters = {str(each): each for each in publishing.quarters_with_cycles()}
        if asked["quarter"] not in quarters:
            raise Refusal(Fault("Give a quarter in which a cycle was run, such as 2026Q3.", column="quarter"))
        disclosure = publishing.propose(self.user, quarters[asked["quarter"]], asked["cash_place"], asked["reason"])
        return awaiting_approval(disclosure.proposal)
