"""The base classes of the API's endpoints, and what makes a write safe to send twice."""

import datetime as dt
import hashlib
import io
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import IO, Any

from django.db import OperationalError
from django.db.models import QuerySet
from rest_framework import exceptions, parsers, viewsets
from rest_framework.renderers import JSONRenderer
from rest_framework.request import Request
from rest_framework.response import Response

from margin_admin.api.access import visible_to
from margin_admin.api.models import Reply
from margin_admin.api.serializers import RequestShape
from margin_admin.clock import now
from margin_admin.errors import Conflict, Fault, Refusal
from margin_admin.governance.audit import locked
from margin_admin.governance.models import Proposal, User
from margin_admin.governance.rehearsal.service import Refused
from margin_admin.governance.roles import DELIVERERS, Power
from margin_admin.limits import sizes

STAFF_AND_MEMBERS = (Power.VIEW, Power.VIEW_OWN)
_KEYS_LAST = dt.timedelta(days=7)


class JsonParser(parsers.JSONParser):
    def parse(self, stream: IO[Any], media_type: str | None = None, parser_context: Any = None) -> Any:
        content = stream.read()
        _refuse_many_values(content, parser_context["request"].user)
        try:
            return super().parse(io.BytesIO(content), media_type, parser_context)
        except RecursionError:
            raise exceptions.ParseError("The JSON is nested too deeply.") from None


def _refuse_many_values(content: bytes, sender: User) -> None:
    """Refuses JSON before it is parsed, since each value takes far more memory than its bytes."""
    containers = content.count(b"{") + content.count(b"[")
    if containers > sizes.JSON_ROWS + sizes.LIST:  # the rows and their controls
        raise Refusal(f"The JSON is past the limit of {sizes.JSON_ROWS:,} objects and lists.")
    if not sender.can(*DELIVERERS) and containers + content.count(b",") > sizes.READERS_JSON_VALUES:
        most = f"{sizes.READERS_JSON_VALUES:,} values in all, and {sizes.LIST:,} items in a list"
        raise Refusal(f"The JSON is past the limit for your role: {most}.")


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


@dataclass(frozen=True)
class IdempotencyKey:
    """A client's Idempotency-Key. Its reply is stored with the write, under the lock, so that a twin finds it."""

    user: User
    key: str
    request_digest: str

    @classmethod
    def of(cls, user: User, request: Request) -> "IdempotencyKey | None":
        """The request's key, if it has one. The user's expired keys are deleted."""
        key = request.headers.get("Idempotency-Key")
        if not key:
            return None
        if len(key) > 255 or not key.isprintable():
            raise Refusal(Fault("It must be at most 255 printable characters.", column="Idempotency-Key"))
        digest = _digest(request)
        Reply.objects.filter(user=user, at__lt=now() - _KEYS_LAST).delete()
        return cls(user, key, digest)

    def earlier_reply(self) -> Response | None:
        """The reply that this key has had, if any. Ask again under the lock, in case a twin was quicker."""
        reply = Reply.objects.filter(user=self.user, key=self.key).first()
        if not reply:
            return None
        if reply.request_digest != self.request_digest:
            raise Conflict("This Idempotency-Key was used for a different request.")
        return Response(json.loads(reply.body), reply.status, headers={"Idempotent-Replayed": "true"})

    def remember(self, response: Response) -> Response:
        """Stores the response as this key's reply, and returns it."""
        body = JSONRenderer().render(response.data).decode()
        Reply.objects.create(
            user=self.user, key=self.key, request_digest=self.request_digest, status=response.status_code, body=body
        )
        return response

    def forget(self) -> None:
        Reply.objects.filter(user=self.user, key=self.key).delete()


def idempotent(write: Callable[..., Response]) -> Callable[..., Response]:
    """Makes an action write only once for each Idempotency-Key. With a key, the whole action runs under the lock."""

    @wraps(write)
    def once(view: Endpoint, request: Request, *arguments: Any, **named: Any) -> Response:
        key = IdempotencyKey.of(view.user, request)
        if not key:
            return write(view, request, *arguments, **named)
        if reply := key.earlier_reply():
            return reply
        try:
            with locked():
                return key.earlier_reply() or key.remember(write(view, request, *arguments, **named))
        except Refused:  # by its rehearsal, which comes after the reply has been stored
            key.forget()
            raise

    return once


def idempotent_by_itself(write: Callable[..., Response]) -> Callable[..., Response]:
    """As `idempotent`, for an action that is too slow for the lock, and that its own service refuses a second time.

    The reply is stored after the write. So a twin that comes between the two gets that refusal.
    """

    @wraps(write)
    def once(view: Endpoint, request: Request, *arguments: Any, **named: Any) -> Response:
        key = IdempotencyKey.of(view.user, request)
        if key and (reply := key.earlier_reply()):
            return reply
        response = write(view, request, *arguments, **named)
        if key:
            with suppress(OperationalError, Conflict), locked():  # it is done, and its sender must hear so
                if not key.earlier_reply():
                    key.remember(response)
        return response

    return once


def awaiting_approval(proposal: Proposal) -> Response:
    """The answer to a POST that has made this request."""
    return Response(RequestShape(proposal).data, 202)


def _digest(request: Request) -> str:
    """A hash of the request's content, not its bytes: a client that retries an upload picks a new boundary."""
    data = dict(request.data.lists()) if hasattr(request.data, "lists") else request.data

    def file(upload: Any) -> list[str]:
        found = [upload.name, hashlib.sha256(upload.read()).hexdigest()]
        upload.seek(0)
        return found

    return hashlib.sha256(json.dumps([request.path, data], sort_keys=True, default=file).encode()).hexdigest()
