"""The idle time-out, and the second factor where it is required."""

from allauth.mfa.models import Authenticator
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import logout
from django.http import HttpRequest, HttpResponseBase
from django.shortcuts import redirect

from margin_admin.clock import now
from margin_admin.logs import Handler

_SEEN = "last_seen"
_OPEN_TO_ALL = ("/accounts/", "/schedules/", "/notices/", "/admin/logout/")


def guard(respond: Handler) -> Handler:
    def middleware(request: HttpRequest) -> HttpResponseBase:
        if request.user.is_authenticated:
            _time_out(request)
        if settings.REQUIRE_TOTP and not request.path.startswith(_OPEN_TO_ALL) and _lacks_totp(request):
            return redirect("mfa_activate_totp")
        return respond(request)

    return middleware


def _lacks_totp(request: HttpRequest) -> bool:
    enrolled = Authenticator.objects.filter(user=request.user.pk, type=Authenticator.Type.TOTP)
    return request.user.is_authenticated and not enrolled.exists()


def _time_out(request: HttpRequest) -> None:
    moment = now().timestamp()
    idle = moment - request.session.setdefault(_SEEN, moment)
    if idle > settings.IDLE_MINUTES * 60:
        logout(request)
        messages.info(request, f"You were signed out after {settings.IDLE_MINUTES} idle minutes.")
    elif idle > 30 and "X-Refresh" not in request.headers:  # a page that refreshes itself is not a person
        request.session[_SEEN] = moment
