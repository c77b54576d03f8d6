"""The one shape of an error: RFC 9457."""

from collections.abc import Iterator
from dataclasses import asdict
from http import HTTPStatus
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import InterfaceError, OperationalError
from django.http import Http404, JsonResponse
from rest_framework import exceptions

from margin_admin.errors import Conflict, Fault, Forbidden, Refusal
from margin_admin.limits import sizes
from margin_admin.logs import log
from margin_admin.storage.files import Damaged, StoreError

MEDIA_TYPE = "application/problem+json"


def problem_response(status: int, detail: str, faults: list[Fault] | None = None, **members: Any) -> JsonResponse:
    """An error as problem+json, with the faults that caused it and any further members."""
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    errors = [asdict(fault) for fault in (faults or [])[: sizes.ERRORS]]
    return JsonResponse(body | {"errors": errors} | members, status=status, content_type=MEDIA_TYPE)


def refusal_status(refusal: Refusal, otherwise: int) -> int:
    """The HTTP status of a refusal: 403 if it is forbidden, 409 for a conflict, and `otherwise` for bad input."""
    if isinstance(refusal, Forbidden):
        return 403
    return 409 if isinstance(refusal, Conflict) else otherwise


def refusal_response(refusal: Refusal, **members: Any) -> JsonResponse:
    """A refusal as problem+json, with any further members."""
    more = f" (and {len(refusal.faults) - 1:,} more)" if len(refusal.faults) > 1 else ""
    status = refusal_status(refusal, otherwise=400)
    return problem_response(status, f"{refusal.faults[0]}{more}", refusal.faults, **members)


def handle(error: Exception, context: Any) -> JsonResponse | None:
    """The response to an endpoint's exception, or None for one that is a bug. It is DRF's exception handler."""
    if isinstance(error, exceptions.ValidationError):
        error = Refusal(*_faults(error.detail, ""))
    if isinstance(error, Refusal):
        return refusal_response(error)
    if isinstance(error, Http404):
        return problem_response(404, "There is nothing at this address that you may see.")
    if isinstance(error, PermissionDenied):
        return problem_response(403, str(error))
    if isinstance(error, StoreError | OperationalError | InterfaceError):
        log.error("the store is unavailable", error=str(error))
        cause = f"{error}, and must first be mended" if isinstance(error, Damaged) else "The store is unavailable"
        response = problem_response(503, f"{cause}. Try again, with the same Idempotency-Key.")
        response["Retry-After"] = "5"
        return response
    if not isinstance(error, exceptions.APIException):
        return None
    response = problem_response(error.status_code, str(error.detail))
    if challenge := getattr(error, "auth_header", None):
        response["WWW-Authenticate"] = challenge
    if wait := getattr(error, "wait", None):
        response["Retry-After"] = str(wait)
    return response


def _faults(detail: Any, path: str) -> Iterator[Fault]:
    if isinstance(detail, dict):
        for name, inner in detail.items():
            yield from _faults(inner, path if name == "non_field_errors" else f"{path}.{name}".lstrip("."))
    elif isinstance(detail, list):
        for place, inner in enumerate(detail):
            yield from _faults(inner, path if isinstance(inner, str) else f"{path}.{place}")
    else:
        yield Fault(str(detail)[:500], column=path)
