"""Admitting requests for pages, and giving every request's place back. `api.access.RateLimit` admits the API's."""

from contextlib import ExitStack
from typing import Any

from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import render

from margin_admin.admission import callers
from margin_admin.admission.refusal import TooMany
from margin_admin.api.problems import problem_response
from margin_admin.governance.models import User
from margin_admin.logs import Handler


class Admission:
    """It comes before the check of a form's CSRF token, which reads the whole body."""

    def __init__(self, respond: Handler) -> None:
        self.respond = respond

    def __call__(self, request: HttpRequest) -> HttpResponseBase:
        with ExitStack() as request.META[callers.HELD]:
            response = self.respond(request)
        if response.status_code == 401 and callers.is_for_the_api(request):
            try:
                callers.count_stranger(request, "api")
            except TooMany as refusal:
                return _refused(request, refusal)
        return response

    def process_view(self, request: HttpRequest, *_: Any) -> HttpResponse | None:
        if callers.is_for_the_api(request):
            return None
        try:
            if isinstance(request.user, User):
                callers.admit_user(request, request.user)
            else:
                callers.admit_stranger(request)
        except TooMany as refusal:
            return _refused(request, refusal)
        return None


def _refused(request: HttpRequest, refusal: TooMany) -> HttpResponse:
    response: HttpResponse
    if callers.is_for_the_api(request):
        response = problem_response(429, str(refusal))
    else:
        response = render(request, "pages/error.html", {"title": "Too many requests", "detail": refusal}, status=429)
    response["Retry-After"] = str(refusal.wait)
    return response
