"""The endpoint that asks to close a day, close it early, or open it."""

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.serializers import Day, RequestShape, Shape
from margin_admin.api.views import Endpoint, awaiting_approval, idempotent
from margin_admin.governance.roles import Power
from parameters.calendars import closures
from parameters.calendars.business_days import MARKETS


class ClosureShape(Shape):
    market = serializers.ChoiceField(list(MARKETS))
    day = Day()
    hours = serializers.ChoiceField(list(closures.HOURS))
    closes_at = serializers.TimeField(
        input_formats=["%H:%M"], default=None, help_text="In New York, for `early`: 14:00."
    )
    name = serializers.CharField(max_length=100, help_text="Published with the day.")
    rationale = serializers.CharField(max_length=20_000)


class Closures(Endpoint):
    writers = (Power.ACT,)

    @extend_schema(request=ClosureShape, responses={202: RequestShape})
    @idempotent
    def create(self, request: Request) -> Response:
        """Asks to change one day's hours in a market's calendar."""
        asked = ClosureShape.read(request.data)
        change = closures.special_day(asked["day"], asked["name"], asked["hours"], asked["closes_at"])
        return awaiting_approval(closures.propose(self.user, asked["market"], change, asked["rationale"]))
