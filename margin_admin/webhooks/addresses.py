"""Where a webhook may go. The URL is read by the library that sends, so the host that is checked is the one reached."""

from ipaddress import ip_address

import httpx
from django.conf import settings

from margin_admin.errors import Refusal
from margin_admin.webhooks.models import LONGEST_URL

_USUAL_PORTS = {"http": 80, "https": 443}
_LAST_PORT = 65535


def parsed(address: str) -> httpx.URL:
    """Returns an address as a URL, or refuses it. No refusal repeats the address, which may hold a password."""
    try:
        url = httpx.URL(address)
        url.host  # noqa: B018  (a faulty international name shows only now)
    except (httpx.InvalidURL, UnicodeError):
        raise Refusal("That is not a URL. Give one such as https://treasury.example.com/margin.") from None
    return url


def checked(address: str) -> httpx.URL:
    """Returns the URL to post to, or refuses one to which nothing may be sent."""
    url = parsed(address)
    host = url.raw_host.decode().lower()
    if url.scheme not in _USUAL_PORTS or not host:
        raise Refusal("A webhook's URL starts with https://, and then names a host.")
    if url.userinfo:
        raise Refusal("A webhook's URL may hold no user name or password. The signature proves who sent it.")
    if len(str(url)) > LONGEST_URL:
        raise Refusal(f"A webhook's URL has at most {LONGEST_URL} characters.")
    port = _USUAL_PORTS[url.scheme] if url.port is None else url.port
    if not 0 < port <= _LAST_PORT:
        raise Refusal(f"A port is a number from 1 to {_LAST_PORT}.")
    name = f"[{host}]" if ":" in host else host
    if {name, f"{name}:{port}"}.isdisjoint(settings.WEBHOOK_HOSTS):
        raise Refusal(f"Neither {name} nor {name}:{port} is in MARGIN_ADMIN_WEBHOOK_HOSTS.")
    if url.scheme != "https" and not _is_loopback(host):
        raise Refusal("A webhook's URL starts with https://, unless its host is localhost or a loopback address.")
    return url


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
