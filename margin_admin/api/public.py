"""The part of the API that needs no sign-in: its base class, its schema, and the headers that let any site read it."""

from typing import Any

from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.urls import include, path
from django.utils.decorators import method_decorator
from django.views.decorators.cache import cache_control
from django.views.decorators.http import conditional_page
from drf_spectacular.generators import SchemaGenerator
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import permissions, throttling, viewsets
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from margin_admin.admission import callers
from margin_admin.api.lists import refuse_unknown
from margin_admin.api.schema import Schema
from margin_admin.logs import Handler

PREFIX = "/api/v1/public/"

_CORS = {"Access-Control-Allow-Origin": "*", "Access-Control-Expose-Headers": "ETag, Retry-After"}
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, HEAD",
    "Access-Control-Allow-Headers": "Cache-Control, Content-Type, If-None-Match",
    "Access-Control-Max-Age": "86400",
}

router = SimpleRouter()


def any_origin(respond: Handler) -> Handler:
    """Middleware that lets any site's scripts read this part. With `*`, a browser sends no credentials."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        if not request.path.startswith(PREFIX):
            return respond(request)
        is_a_preflight = request.method == "OPTIONS" and "Access-Control-Request-Method" in request.headers
        response = HttpResponse(status=204, headers=_PREFLIGHT) if is_a_preflight else respond(request)
        for name, value in _CORS.items():
            response[name] = value
        return response

    return middleware


class _StrangersLimit(throttling.BaseThrottle):
    def allow_request(self, request: Request, view: Any) -> bool:
        callers.admit_stranger(request)
        return True


class _PublicSchema(Schema):
    errors = {
        400: "A filter is unknown, or its value cannot be used.",
        404: "Nothing is published at this address.",
        405: "This part of the API can only be read.",
        414: "The address is too long.",
        429: "Too many requests from this address. Wait for Retry-After seconds.",
        503: "The store is unavailable. Try again.",
    }

    def get_override_parameters(self) -> list[Any]:
        asked = OpenApiParameter("If-None-Match", str, "header", description="The ETag of the answer that you have.")
        tag = OpenApiParameter("ETag", str, "header", response=[200])
        return [*super().get_override_parameters(), asked, tag]

    def get_operation(self, *arguments: Any, **named: Any) -> Any:
        if operation := super().get_operation(*arguments, **named):
            operation["responses"]["304"] = {"description": "The answer that you have is still the latest."}
        return operation


@method_decorator([conditional_page, cache_control(no_cache=True)], name="dispatch")
class PublicEndpoint(viewsets.GenericViewSet[Any]):
    """It reads no token and no cookie, so everyone gets the same answer, and has a stranger's limits."""

    authentication_classes = ()
    permission_classes = (permissions.AllowAny,)
    throttle_classes = (_StrangersLimit,)
    http_method_names = ["get", "head"]
    schema = _PublicSchema()


def add_public_endpoint(prefix: str, views: type[PublicEndpoint]) -> None:
    """Serves the views to anyone, at /api/v1/public/`prefix`/."""
    router.register(prefix, views, basename=prefix)


class _OwnSchema(PublicEndpoint):
    @extend_schema(exclude=True)
    def list(self, request: Request) -> Response:
        """The OpenAPI schema of this part alone, since the rest names what is not published."""
        refuse_unknown(request, [])
        own = [path(PREFIX.lstrip("/"), include(router.urls))]
        schema = SchemaGenerator(patterns=own).get_schema(public=True)
        schema["info"] |= {
            "title": "Margin Admin public API",
            "description": "No sign-in is needed. Money is a string with two decimals. Errors follow RFC 9457.",
        }
        return Response(schema)


add_public_endpoint("schema", _OwnSchema)
