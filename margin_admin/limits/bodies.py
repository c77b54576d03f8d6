"""The limits on an HTTP request. Who sent it is told from its headers, before any of its body is read or kept."""

import tempfile
from collections.abc import Iterable
from importlib import import_module
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from django.conf import settings
from django.contrib.auth import SESSION_KEY
from django.db import Error
from django.db.models import Q
from django.http import HttpRequest, HttpResponse, HttpResponseBase, parse_cookie
from knox.crypto import hash_token
from knox.models import AuthToken

from margin_admin.api.problems import problem_response
from margin_admin.clock import now
from margin_admin.governance.models import User
from margin_admin.governance.roles import DELIVERERS
from margin_admin.limits import sizes
from margin_admin.logs import Handler, log
from margin_admin.pages.errors import past_a_limit, try_again
from margin_admin.signin import failures

UNREAD = "HTTP_BODY_UNREAD"  # marks a request whose body the server gave up reading


def within_limits(respond: Handler) -> Handler:
    """Middleware that refuses too long an address, search or body."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        return _refusal_of_address(request) or _refusal_of_body(request) or respond(request)

    return middleware


def _refusal_of_address(request: HttpRequest) -> HttpResponse | None:
    if len(request.path) + len(request.META.get("QUERY_STRING", "")) > sizes.ADDRESS:
        return past_a_limit(request, 414, f"An address may have at most {sizes.ADDRESS:,} characters.")
    if len(request.GET.get("q", "")) > sizes.SEARCH:
        return past_a_limit(request, 400, f"A search may have at most {sizes.SEARCH} characters.")
    return None


def _refusal_of_body(request: HttpRequest) -> HttpResponse | None:
    stated = str(request.META.get("CONTENT_LENGTH", ""))
    length = int(stated) if stated.isdecimal() else 0
    if length > sizes.STRANGER.with_files:
        try:
            sender = _sender_of(request.META)
        except Error as error:
            log.error("the store is unavailable", error=str(error))
            return try_again(request, "The database is not answering. Nothing was stored.")
        if length > _most_from(sender, request.META):
            return _too_large(request, sender)
    if UNREAD in request.META:  # its sender could not be looked up then. Half a file must never pass for the whole
        return try_again(request, "The request was not read to its end. Nothing was stored.")
    return None


def _too_large(request: HttpRequest, sender: sizes.Sender) -> HttpResponse:
    detail = f"The request is past the limit for {sender.name}: {sizes.in_words(sender.with_files)}"
    if sender != sizes.STRANGER:
        return past_a_limit(request, 413, f"{detail} with files, or {sizes.in_words(sender.without_files)} without.")
    if not request.path.startswith("/api/"):
        return past_a_limit(request, 413, f"{detail}. If you were signed in, sign in again.")
    if _token_in(request.META):
        failures.record(request, failures.Failure.BAD_TOKEN)
    response = problem_response(401, f"The token is missing or invalid. {detail}.")
    response["WWW-Authenticate"] = "Token"
    return response


def most_bytes(environ: WSGIEnvironment) -> int:
    """Returns how much of a request's body a server should read. While the database is away, that is a stranger's."""
    try:
        return _most_from(_sender_of(environ), environ)
    except Error:
        return sizes.STRANGER.with_files


def _most_from(sender: sizes.Sender, environ: WSGIEnvironment) -> int:
    has_files = environ.get("CONTENT_TYPE", "").lower().startswith("multipart/form-data")
    return sender.with_files if has_files else sender.without_files


def _sender_of(environ: WSGIEnvironment) -> sizes.Sender:
    """Returns whose limits apply. It only reads, so it never waits for the lock; the view still authenticates."""
    is_for_the_api = environ.get("PATH_INFO", "").startswith("/api/")
    user = _holder_of_token(environ) if is_for_the_api else _holder_of_session(environ)
    if not user or not user.is_active:
        return sizes.STRANGER
    return sizes.DELIVERER if user.can(*DELIVERERS) else sizes.READER


def _token_in(environ: WSGIEnvironment) -> str:
    scheme, _, token = environ.get("HTTP_AUTHORIZATION", "").partition(" ")
    return str(token.strip()) if scheme.lower() in ("token", "bearer") else ""


def _holder_of_token(environ: WSGIEnvironment) -> User | None:
    token = _token_in(environ)
    if not (token.isalnum() and token.isascii()):
        return None
    in_force = AuthToken.objects.filter(Q(expiry=None) | Q(expiry__gt=now()), digest=hash_token(token))
    return User.objects.filter(pk__in=in_force.values("user")).first()


def _holder_of_session(environ: WSGIEnvironment) -> User | None:
    key = parse_cookie(environ.get("HTTP_COOKIE", "")).get(settings.SESSION_COOKIE_NAME, "")
    if not key.isalnum():
        return None
    session = import_module(settings.SESSION_ENGINE).SessionStore(key)
    return User.objects.filter(pk=session.get(SESSION_KEY)).first()


def reading_chunks(application: WSGIApplication) -> WSGIApplication:
    """Gives a chunked body its length, without which Django takes it for empty. Waitress does this itself."""

    def with_length(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if "chunked" not in environ.get("HTTP_TRANSFER_ENCODING", "").lower():
            return application(environ, start_response)
        most = most_bytes(environ)
        with tempfile.SpooledTemporaryFile(sizes.MIB) as body:
            try:
                while body.tell() <= most and (piece := environ["wsgi.input"].read(64 * sizes.KIB)):
                    body.write(piece)
            except OSError:  # it was cut off, or the disk is full
                environ[UNREAD] = "yes"
            if body.tell() > most:
                environ[UNREAD] = "yes"
            environ |= {"CONTENT_LENGTH": str(body.tell()), "wsgi.input": body}
            body.seek(0)
            return application(environ, start_response)

    return with_length
