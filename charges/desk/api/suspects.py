"""The API's endpoint for listing and confirming suspects."""

from drf_spectacular.utils import extend_schema
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from charges.desk.suspects import settling
from charges.runs.models import Suspect
from margin_admin.api.serializers import ReasonShape, Record, RequestShape
from margin_admin.api.views import Records, awaiting_approval, idempotent
from margin_admin.governance.roles import Power


class SuspectRecord(Record):
    class Meta:
        model = Suspect
        fields = [
            "id",
            "status",
            "feed",
            "as_of",
            "headline",
            "words",
            "delivery",
            "calls",
            "called",
            "effect",
            "found_at",
            "settled_at",
        ]


class Suspects(Records):
    """Values that are used, but that would surprise a risk analyst. A delivery of the right value settles one."""

    queryset = Suspect.objects.defer("findings")
    serializer_class = SuspectRecord
    filterset_fields = ["status", "feed"]
    readers = (Power.VIEW, Power.DELIVER)

    @extend_schema(request=ReasonShape, responses={200: SuspectRecord, 202: RequestShape})
    @action(["post"], detail=True, writers=(Power.ACT,))
    @idempotent
    def confirm(self, request: Request, pk: str) -> Response:
        """Confirms that it is right. If it may lower margin, that awaits another person's approval: 202."""
        suspect = self.get_object()
        if proposal := settling.confirm(self.user, suspect, ReasonShape.read(request.data)["reason"]):
            return awaiting_approval(proposal)
        return Response(SuspectRecord(suspect).data)
