"""Where a request came from."""

from allauth.account.adapter import get_adapter
from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.http import HttpRequest


def ip_of(request: HttpRequest) -> str:
    """Returns the client's IP address, as MARGIN_ADMIN_PROXIES lets it be known, or blank if it cannot be."""
    try:
        return str(get_adapter().get_client_ip(request))[:64]
    except (ImproperlyConfigured, PermissionDenied):  # a request that came round a proxy, or by a socket
        return ""
