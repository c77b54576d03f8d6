"""Filters that refuse what they do not know, and paging that is stable while rows are added."""

from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django_filters import rest_framework as filters
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema_field
from rest_framework import exceptions, pagination
from rest_framework.request import Request

from margin_admin.clock import AsOf
from margin_admin.errors import Fault, Refusal, refuse_if, suggestion

PAGING = ("cursor", "page_size")


def refuse_unknown(request: Request, known: list[str]) -> None:
    """Refuses a query that has an unknown parameter, or gives one twice."""
    remedy = f"The filters are: {', '.join(known) or 'none'}."
    faults = []
    for name, values in request.query_params.lists():
        if name not in known:
            faults.append(Fault("There is no such filter.", column=name, remedy=suggestion(name, known) or remedy))
        elif len(values) > 1:
            faults.append(Fault("It is given more than once.", column=name))
    refuse_if(faults)


class Filters(filters.DjangoFilterBackend):
    def filter_queryset(self, request: Request, queryset: QuerySet[Any], view: Any) -> QuerySet[Any]:
        if view.action != "list":
            return queryset
        filterset = self.get_filterset_class(view, queryset)
        refuse_unknown(request, [*(filterset.base_filters if filterset else ()), *PAGING])
        narrowed: QuerySet[Any] = super().filter_queryset(request, queryset, view)
        return narrowed


class AsOfFilter(filters.CharFilter):
    def filter(self, records: QuerySet[Any], value: str) -> Any:
        try:
            return super().filter(records, value and AsOf.parse(value))
        except ValueError as error:
            raise Refusal(Fault(str(error), column="as_of")) from None


@extend_schema_field(OpenApiTypes.INT)
class IdFilter(filters.NumberFilter):
    def filter(self, records: QuerySet[Any], value: Any) -> Any:
        if value is not None and (value != int(value) or not 0 <= value < 2**63):
            raise Refusal(Fault("It must be a whole number.", column=str(self.field_name)))
        return super().filter(records, None if value is None else int(value))


class FlagFilter(filters.TypedChoiceFilter):
    """A filter that takes only true or false. django-filter's own takes any other word for "either"."""

    def __init__(self, **options: Any) -> None:
        super().__init__(choices=[("true", "true"), ("false", "false")], coerce=lambda word: word == "true", **options)


class Cursor(pagination.CursorPagination):
    ordering = "pk"
    page_size = 100
    max_page_size = 1000
    page_size_query_param = "page_size"

    def paginate_queryset(self, queryset: Any, request: Request, view: Any = None) -> Any:
        size = request.query_params.get("page_size", "1")
        if not (size.isascii() and size.isdigit() and len(size) < 9 and int(size)):
            raise Refusal(Fault("It must be a whole number from 1.", column="page_size"))
        try:
            cursor = self.decode_cursor(request)
            if cursor and "\0" in str(cursor.position):
                raise ValueError
            return super().paginate_queryset(queryset, request, view)
        except (ValueError, ValidationError, exceptions.NotFound):
            raise Refusal(Fault("It is not a cursor that this list gave.", column="cursor")) from None
