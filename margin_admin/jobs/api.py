"""What the endpoints for long work share."""

from drf_spectacular.utils import extend_schema
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.views import Records, idempotent
from margin_admin.jobs import cancelling


class Cancellable(Records):
    @extend_schema(request=None)
    @action(["post"], detail=True)
    @idempotent
    def cancel(self, request: Request, pk: str) -> Response:
        """Stops it, if it is under way. What it has done is lost."""
        work = self.get_object()
        cancelling.cancel(self.user, work)
        return Response(self.get_serializer(work).data)
