"""Error pages: in words for people, and in the API's one shape under /api/."""

import errno
import sys

from django.conf import settings
from django.contrib.sessions.exceptions import SessionInterrupted
from django.core.exceptions import RequestDataTooBig, TooManyFieldsSent, TooManyFilesSent
from django.db import InterfaceError, InternalError, OperationalError
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import render
from django.template.loader import render_to_string
from django.utils.deprecation import MiddlewareMixin

from margin_admin.api.problems import problem_response
from margin_admin.governance.database.lock import Busy
from margin_admin.limits import sizes
from margin_admin.logs import Handler, log
from margin_admin.storage import damage
from margin_admin.storage.files import Damaged, StoreError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def _error(request: HttpRequest, status: int, title: str, detail: str) -> HttpResponse:
    if request.path.startswith("/api/"):
        return problem_response(status, detail)
    context = {"title": title, "detail": detail, "house": settings.CLEARING_HOUSE_NAME}
    if status in (400, 413, 414, 500, 503):  # the database may be the trouble, so nothing is looked up
        return HttpResponse(render_to_string("pages/error.html", context), status=status)
    return render(request, "pages/error.html", context, status=status)


def _message_of(exception: Exception | None, otherwise: str) -> str:
    message = exception.args[0] if exception and exception.args else None
    return message if isinstance(message, str) and "matches the given query" not in message else otherwise


def bad_request(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    """The 400 page."""
    if isinstance(exception, TooManyFieldsSent | TooManyFilesSent | RequestDataTooBig):
        text = sizes.in_words(sizes.DELIVERER.without_files)
        detail = f"A request may have {sizes.FILES:,} files, and {sizes.FIELDS:,} other fields of {text} in all."
        return past_a_limit(request, 400, detail)
    detail = "The request is malformed, or names a host that is not served here."
    return _unavailable(request, exception) or _error(request, 400, "Bad request", detail)


def past_a_limit(request: HttpRequest, status: int, detail: str) -> HttpResponse:
    """The page for a request that is too large."""
    return _error(request, status, "Past a limit", detail)


def forbidden(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    """The 403 page."""
    return _error(request, 403, "Not allowed", _message_of(exception, "Your role may not open this page."))


def not_found(request: HttpRequest, exception: Exception | None = None) -> HttpResponse:
    """The 404 page."""
    return _error(request, 404, "Not found", _message_of(exception, "There is nothing at this address."))


def server_error(request: HttpRequest) -> HttpResponse:
    """The 500 page. What a middleware raises comes straight here."""
    detail = "The error is in the server's log. Nothing was half stored, so it is safe to try again."
    return _unavailable(request, sys.exception()) or _error(request, 500, "Something went wrong", detail)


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


def _unavailable(request: HttpRequest, error: BaseException | None) -> HttpResponse | None:
    """The 503 page, if the error is that the store is busy, absent, full or damaged, which is no bug."""
    if isinstance(error, SessionInterrupted):  # Django takes any failure to save a session for a sign-out
        error = error.__context__ and error.__context__.__context__
    if isinstance(error, Busy):
        detail = f"{error}."
    elif isinstance(error, OperationalError | InterfaceError | InternalError):  # as when it is thrown out
        detail = "The database is not answering, or its disk is full. Nothing was half stored."
    elif isinstance(error, Damaged):
        detail = f"{error}, and must first be mended."
    elif isinstance(error, StoreError) or (isinstance(error, OSError) and error.errno in _NO_ROOM):
        detail = "The disk is full, or the stored files cannot be reached. Nothing was half stored."
    else:
        return None
    log.error("the store is unavailable", error=str(error))
    return try_again(request, detail)


class UnavailableMiddleware(MiddlewareMixin):
    """Answers 503 when the store is unavailable, and tells the staff of any damaged file that a page has met."""

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        return _unavailable(request, error)

    def process_response(self, request: HttpRequest, response: HttpResponseBase) -> HttpResponseBase:
        damage.report()
        return response
