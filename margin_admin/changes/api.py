"""The endpoint from which other systems follow changes."""

from django.http import HttpResponse
from drf_spectacular.utils import OpenApiResponse, extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.lists import refuse_unknown
from margin_admin.api.problems import MEDIA_TYPE, problem_response
from margin_admin.api.schema import Problem
from margin_admin.api.serializers import Shape
from margin_admin.api.views import Endpoint
from margin_admin.changes import keeping, reading
from margin_admin.changes.resources import RESOURCES
from margin_admin.changes.schema import EventField
from margin_admin.errors import Fault, Refusal, suggestion
from margin_admin.governance.roles import Power

_START_AGAIN = "Take a new cursor from changes/latest/, and then list again what you keep a copy of."


class ChangeQuery(Shape):
    cursor = serializers.IntegerField(
        min_value=0, max_value=2**62, required=False, help_text="From your last page. Without it, the oldest kept."
    )
    page_size = serializers.IntegerField(min_value=1, max_value=1000, default=100)
    type = serializers.CharField(
        required=False, max_length=2000, help_text="Only these, with commas between, such as `call.paid,payment.*`."
    )


class ChangeCursor(Shape):
    cursor = serializers.IntegerField(help_text="Send this next time, even if there were no results.")


class ChangePage(ChangeCursor):
    has_more = serializers.BooleanField(help_text="Ask again at once, even if there were no results.")
    results = serializers.ListField(child=EventField())


class Changes(Endpoint):
    pagination_class = None

    @property
    def readers(self) -> tuple[Power, ...]:  # type: ignore[override]
        return tuple(power for power in Power if any(power in each.readers for each in RESOURCES.values()))

    @extend_schema(
        parameters=[ChangeQuery],
        responses={200: ChangePage, (409, MEDIA_TYPE): OpenApiResponse(Problem, f"The cursor is lost. {_START_AGAIN}")},
        operation_id="changes_list",
    )
    def list(self, request: Request) -> HttpResponse:
        """The events after a cursor, oldest first. Each carries its whole resource, as that then stood.

        It gives 409 if the store has been restored to before the cursor, or the cursor is over 30 days old.
        """
        refuse_unknown(request, list(ChangeQuery().fields))
        asked = ChangeQuery.read(request.query_params)
        types = _types_named(asked["type"]) if "type" in asked else None
        page = reading.page_after(asked.get("cursor", 0), self.user, asked["page_size"], types)
        # This comes second, in case the events after the cursor were deleted meanwhile.
        if "cursor" in asked and (why := keeping.why_lost(asked["cursor"], self.user)):
            return problem_response(409, f"{why} {_START_AGAIN}")
        results = [reading.as_event(change, self.user) for change in page.changes]
        return Response({"cursor": page.cursor, "has_more": page.has_more, "results": results})

    @extend_schema(responses={200: ChangeCursor})
    @action(["get"], detail=False)
    def latest(self, request: Request) -> Response:
        """The cursor from which a new reader starts. Take it before you list the records."""
        refuse_unknown(request, [])
        return Response({"cursor": reading.latest_cursor(self.user)})


def _types_named(names: str) -> set[str]:
    known = {f"{resource.name}.*": resource.types for resource in RESOURCES.values()}
    known |= {each: [each] for resource in RESOURCES.values() for each in resource.types}
    found = set()
    for name in map(str.strip, names.split(",")):
        if name not in known:
            remedy = suggestion(name, known) or "The schema lists the types."
            raise Refusal(Fault("There is no such type of event.", column="type", value=name[:100], remedy=remedy))
        found.update(known[name])
    return found
