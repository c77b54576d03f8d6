"""What the OpenAPI schema says of every operation."""

from typing import Any

from drf_spectacular.extensions import OpenApiAuthenticationExtension, OpenApiSerializerFieldExtension
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.utils import Direction, OpenApiParameter
from rest_framework import serializers

from margin_admin.api.problems import MEDIA_TYPE
from margin_admin.api.serializers import MONEY_GIVEN, MONEY_TAKEN, FaultShape, Money, Shape

_ERRORS = {
    400: "The request or its data was refused. Nothing was stored.",
    401: "The token is missing, wrong, expired or revoked.",
    403: "The token's role may not do this.",
    404: "There is no such record that this token may see.",
    414: "The address is too long.",
    429: "Too many requests. Wait for Retry-After seconds.",
    503: "The store is unavailable. Try again.",
}
_WRITE_ERRORS = {
    409: "The record's state no longer allows this.",
    413: "The body is past a limit.",
    415: "The body is not of a type that is taken.",
}


class Problem(Shape):
    type = serializers.CharField()
    title = serializers.CharField()
    status = serializers.IntegerField()
    detail = serializers.CharField()

    def get_fields(self) -> dict[str, Any]:
        return super().get_fields() | {"errors": FaultShape(many=True)}  # as an attribute it would hide DRF's own


class Token(OpenApiAuthenticationExtension):
    target_class = "margin_admin.api.access.TokenAuthentication"
    name, priority = "token", 2

    def get_security_definition(self, auto_schema: AutoSchema) -> dict[str, str]:
        return {"type": "http", "scheme": "bearer", "description": "From /tokens/, or `margin-admin token`."}


class MoneyInSchema(OpenApiSerializerFieldExtension):
    target_class = Money
    match_subclasses = True

    def map_serializer_field(self, auto_schema: AutoSchema, direction: Direction) -> dict[str, Any]:
        pattern = MONEY_GIVEN if direction == "response" else MONEY_TAKEN
        return {"type": "string", "format": "decimal", "pattern": f"^{pattern}$", "example": "1000000.00"}


class Schema(AutoSchema):
    errors = _ERRORS

    def _is_list_view(self, serializer: Any = None) -> bool:
        """Whether the view gives a paged list. One with no paginator gives one object of its own shape."""
        return getattr(self.view, "pagination_class", None) is not None and super()._is_list_view(serializer)

    def get_override_parameters(self) -> list[Any]:
        words = "Sending the same request with the same key gives the first answer again, for seven days."
        key = OpenApiParameter("Idempotency-Key", str, "header", description=words)
        return [*super().get_override_parameters(), *([key] if self.method == "POST" else [])]

    def get_operation(self, *arguments: Any, **named: Any) -> Any:
        if operation := super().get_operation(*arguments, **named):
            content = {MEDIA_TYPE: {"schema": self.resolve_serializer(Problem(), "response").ref}}
            for status, words in (self.errors | (_WRITE_ERRORS if self.method == "POST" else {})).items():
                own = operation["responses"].get(str(status), {})  # a problem with further members
                operation["responses"][str(status)] = {"description": words, "content": own.get("content", content)}
        return operation
