"""What the endpoints are made from."""

import datetime as dt
import hashlib
import json
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import IO, Any

from django.db.models import QuerySet
from rest_framework import exceptions, parsers, viewsets
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.access import visible_to
from margin_admin.api.models import Reply
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.database.retry import again
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power

STAFF_AND_MEMBERS = (Power.VIEW, Power.VIEW_OWN)
_KEYS_LAST = dt.timedelta(days=7)


class JsonParser(parsers.JSONParser):
    def parse(self, stream: IO[Any], media_type: str | None = None, parser_context: Any = None) -> Any:
        try:
            return super().parse(stream, media_type, parser_context)
        except RecursionError:
            raise exceptions.ParseError("The JSON is nested too deeply.") from None


JSON_OR_FILES = [JsonParser, parsers.MultiPartParser]


class Endpoint(viewsets.GenericViewSet[Any]):
    readers: tuple[Power, ...] = (Power.VIEW,)
    writers: tuple[Power, ...] = ()
    member = ""  # the path to the member's code; without one, members who may read see every record
    members_see: dict[str, Any] = {}  # what else must be so of a record for its member to see it
    lookup_value_regex = r"[0-9]{1,18}"
    http_method_names = ["get", "head", "post"]  # the schema says what OPTIONS would
    parser_classes: Sequence[type[parsers.BaseParser]] = [JsonParser]

    @property
    def user(self) -> User:
        assert isinstance(self.request.user, User)
        return self.request.user

    def get_queryset(self) -> QuerySet[Any]:
        records = super().get_queryset()
        if self.member and not getattr(self, "swagger_fake_view", False):
            return visible_to(self.user, records, self.member, **self.members_see)
        return records


class Records(Endpoint, viewsets.ReadOnlyModelViewSet[Any]):
    pass


def idempotent(write: Callable[..., Response]) -> Callable[..., Response]:
    """The write and its key are stored together, under the lock, so that a twin finds the key."""

    @wraps(write)
    def once(view: Endpoint, request: Request, *arguments: Any, **named: Any) -> Response:
        return once_after_preparing(view, request, lambda: partial(write, view, request, *arguments, **named))

    return once


def once_after_preparing(view: Endpoint, request: Request, work_out: Callable[[], Callable[[], Response]]) -> Response:
    """`work_out` does what is slow, outside any transaction, and gives the step that writes."""
    if not (key := request.headers.get("Idempotency-Key")):
        return again(lambda: work_out()())
    if len(key) > 255 or not key.isprintable():
        raise Refusal(Fault("It must be at most 255 printable characters.", column="Idempotency-Key"))
    digest = _digest(request)
    Reply.objects.filter(user=view.user, at__lt=now() - _KEYS_LAST).delete()

    def replayed() -> Response:
        reply = Reply.objects.get(user=view.user, key=key)
        if reply.request_digest != digest:
            raise Conflict("This Idempotency-Key was used for a different request.")
        return Response(json.loads(reply.body), reply.status, headers={"Idempotent-Replayed": "true"})

    def attempt() -> Response:
        if Reply.objects.filter(user=view.user, key=key).exists():
            return replayed()
        write = work_out()
        with locked():
            if Reply.objects.filter(user=view.user, key=key).exists():  # its twin was quicker
                return replayed()
            response = write()
            body = JSONRenderer().render(response.data).decode()
            Reply.objects.create(user=view.user, key=key, request_digest=digest, status=response.status_code, body=body)
        return response

    return again(attempt)


def _digest(request: Request) -> str:
    """Of the content, not the bytes: a client that retries an upload picks a new multipart boundary."""
    data = dict(request.data.lists()) if hasattr(request.data, "lists") else request.data

    def file(upload: Any) -> list[str]:
        found = [upload.name, hashlib.sha256(upload.read()).hexdigest()]
        upload.seek(0)
        return found

    return hashlib.sha256(json.dumps([request.path, data], sort_keys=True, default=file).encode()).hexdigest()
