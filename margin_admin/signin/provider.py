"""Sending a user to the single sign-on provider."""

from allauth.socialaccount.providers.openid_connect.views import login
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from margin_admin.logs import log


def to_provider(request: HttpRequest, provider_id: str) -> HttpResponse:
    """Redirects to the provider, or shows an error page if it is down. allauth would give a server error."""
    try:
        return login(request, provider_id)
    except OSError as error:
        log.warning("the single sign-on provider did not answer", error=str(error))
        return render(request, "socialaccount/authentication_error.html", status=401)
