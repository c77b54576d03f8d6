"""The idle time-out, and single sign-on and the second factor where they are required."""

from contextlib import suppress

from allauth.account.authentication import get_authentication_records
from allauth.mfa.models import Authenticator
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import logout
from django.contrib.sessions.backends.base import UpdateError
from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import redirect

from margin_admin.clock import now
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import User
from margin_admin.logs import Handler

_SEEN, _ENROLLED_HERE = "last_seen", "enrolled_here"
_OPEN_TO_ALL = ("/accounts/", "/schedules/", "/notices/", "/api/v1/public/", "/admin/logout/")


def guard(respond: Handler) -> Handler:
    """Middleware that signs idle users out, and holds users to single sign-on and a second factor where required."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        if request.user.is_authenticated:
            _time_out(request)
        if isinstance(user := request.user, User) and not user.may_have_password and not _came_by_sso(request, user):
            logout(request)
            messages.info(request, "You were signed out, since staff now use single sign-on.")
        if settings.REQUIRE_TOTP and isinstance(user := request.user, User):
            if not _enrolled(user):
                if not request.path.startswith(_OPEN_TO_ALL):
                    return redirect("mfa_activate_totp")
            elif not _gave_a_code(request, user):  # a session from before the user enrolled elsewhere
                logout(request)
        if isinstance(request.user, User) and request.method == "POST" and request.path.startswith("/accounts/"):
            return _noting_enrolment(request, request.user, respond)
        return respond(request)

    return middleware


def _came_by_sso(request: HttpRequest, user: User) -> bool:
    return any(step["method"] == "socialaccount" for step in get_authentication_records(request, user))


def _enrolled(user: User) -> bool:
    return bool(Authenticator.objects.filter(user=user, type=Authenticator.Type.TOTP).exists())


def _gave_a_code(request: HttpRequest, user: User) -> bool:
    return _ENROLLED_HERE in request.session or any(
        step["method"] == "mfa" for step in get_authentication_records(request, user)
    )


def _noting_enrolment(request: HttpRequest, user: User, respond: Handler) -> HttpResponseBase:
    before = _enrolled(user)
    response = respond(request)
    if _enrolled(user) != before:
        with locked():
            record(user, "user.second_factor_removed" if before else "user.second_factor_added", user)
        if not before:
            request.session[_ENROLLED_HERE] = True
    return response


def _time_out(request: HttpRequest) -> None:
    moment = now().timestamp()
    idle = moment - request.session.get(_SEEN, moment)
    if idle > settings.IDLE_MINUTES * 60:
        logout(request)
        messages.info(request, f"You were signed out after {settings.IDLE_MINUTES} idle minutes.")
    elif _SEEN not in request.session or (idle > 30 and "X-Refresh" not in request.headers):
        _note_seen(request, moment)


def _note_seen(request: HttpRequest, moment: float) -> None:
    """Saves the time now, if the database takes it. On a full disk the page must still open."""
    request.session[_SEEN] = moment
    with suppress(UpdateError):
        request.session.save()
    request.session.modified = False
