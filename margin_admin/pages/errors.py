"""Error pages: in words for people, and in the API's one shape under /api/."""

from django.db import InterfaceError, InternalError, OperationalError
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import render
from django.template.loader import render_to_string
from django.utils.deprecation import MiddlewareMixin

from margin_admin.api.problems import problem_response
from margin_admin.governance.database.lock import Busy
from margin_admin.logs import Handler, log


def _error(request: HttpRequest, status: int, title: str, detail: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return problem_response(status, detail)
    context = {"title": title, "detail": detail}
    if status in (400, 500, 503):  # the database may be the trouble, so nothing is looked up
        return HttpResponse(render_to_string("pages/error.html", context), status=status)
    return render(request, "pages/error.html", context, status=status)


def _message_of(exception: Exception | None, otherwise: str) -> str:
    message = exception.args[0] if exception and exception.args else None
    return message if isinstance(message, str) and "matches the given query" not in message else otherwise


def bad_request(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    """The 400 page."""
    detail = "The request is malformed or too large, or names a host that is not served here."
    return _error(request, 400, "Bad request", detail)


def forbidden(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    """The 403 page."""
    return _error(request, 403, "Not allowed", _message_of(exception, "Your role may not open this page."))


def not_found(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    """The 404 page."""
    return _error(request, 404, "Not found", _message_of(exception, "There is nothing at this address."))


def server_error(request: HttpRequest) -> HttpResponse:
    """The 500 page."""
    detail = "The error is in the server's log. Nothing was half stored, so it is safe to try again."
    return _error(request, 500, "Something went wrong", detail)


def try_again(request: HttpRequest, detail: str) -> HttpResponse:
    """The 503 page."""
    response = _error(request, 503, "Try again", detail)
    response["Retry-After"] = "5"
    return response


def no_null_characters(respond: Handler) -> Handler:
    """Middleware that refuses an address with a null character, since PostgreSQL cannot even compare such text."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        if "\0" in request.path or "%00" in request.META.get("QUERY_STRING", ""):
            return bad_request(request)
        return respond(request)

    return middleware


class UnavailableMiddleware(MiddlewareMixin):
    """Answers 503 when the database is busy or absent, which is no bug and is worth trying again."""

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not isinstance(error, OperationalError | InterfaceError | InternalError):  # as when it is thrown out
            return None
        log.error("the store is unavailable", error=str(error))
        detail = f"{error}." if isinstance(error, Busy) else "The database is not answering. Nothing was half stored."
        return try_again(request, detail)
