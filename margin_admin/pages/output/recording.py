"""Every file that the site hands to a user is recorded here, so a new download needs no code of its own for that."""

from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.utils.http import parse_header_parameters

from margin_admin.governance import downloads
from margin_admin.governance.models import User
from margin_admin.logs import Handler, log
from margin_admin.pages.errors import try_again
from margin_admin.signin.origin import ip_of

# These hold no member's data. Strangers can fetch the first two, and must not be able to fill the trail.
_PUBLIC_NAMESPACES = ("public", "disclosures")
_UNRECORDED_ROUTES = ("admin:feed_template", "mfa_download_recovery_codes")
_LONGEST_ADDRESS = 1000


def record_downloads(respond: Handler) -> Handler:
    """Middleware that records each attachment in the audit trail, and answers 503 in its place if it cannot."""

    def middleware(request: HttpRequest) -> HttpResponseBase:
        response = respond(request)
        disposition, parameters = parse_header_parameters(response.get("Content-Disposition", ""))
        if disposition != "attachment" or not _is_recorded(request) or not isinstance(request.user, User):
            return response
        content = response.content if isinstance(response, HttpResponse) else getattr(response, "fingerprint", None)
        address = request.get_full_path()[:_LONGEST_ADDRESS]
        try:
            downloads.record(request.user, parameters.get("filename", ""), content, address, ip_of(request))
        except downloads.NotRecorded as refusal:
            log.error("a download was kept back", error=str(refusal.__cause__))
            return try_again(request, f"{refusal} The file was not sent.")
        return response

    return middleware


def _is_recorded(request: HttpRequest) -> bool:
    route = request.resolver_match
    if not route or request.method == "HEAD":  # which gets no content
        return False
    return route.namespace not in _PUBLIC_NAMESPACES and route.view_name not in _UNRECORDED_ROUTES
