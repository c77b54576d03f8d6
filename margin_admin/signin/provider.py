from allauth.socialaccount.providers.openid_connect.views import login
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render

from margin_admin.logs import log


def to_provider(request: HttpRequest, provider_id: str) -> HttpResponse:
    """On the way out, unlike the way back, allauth lets a provider that is down become a server error."""
    try:
        return login(request, provider_id)
    except OSError as error:
        log.warning("the single sign-on provider did not answer", error=str(error))
        return render(request, "socialaccount/authentication_error.html", status=401)
