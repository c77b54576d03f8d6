"""What is wrong with a server's URL. Libraries misread such a URL, or put part of its password in their errors."""

import re
from urllib.parse import SplitResult, unquote, urlsplit

_ESCAPES = "In a user name or password, write / as %2F, # as %23, ? as %3F, @ as %40, [ as %5B and ] as %5D."
_HOST = re.compile(r"(\[[^\]]+\]|[^:\[\]]*)(:(?P<port>[0-9]{0,5}))?")
_LAST_PORT = 65535


def fault_in(url: str) -> str:
    """Returns why a URL cannot be used, in words that quote none of it; or nothing, if it can."""
    if not re.match(r"[A-Za-z][A-Za-z0-9+.-]*://", url):
        return "It must start with a scheme and ://, with no quotation mark before them."
    try:
        parts = urlsplit(url)
    except ValueError:
        return f"It has a character that a URL cannot hold. {_ESCAPES}"
    if _has_a_broken_login(parts):
        return f"It has a # or an @ after what reads as its host. {_ESCAPES}"
    hosts = parts.netloc.rpartition("@")[2]
    if not all(map(_is_a_host, hosts.split(","))):  # PostgreSQL may have several
        return f"Its port is not a number up to {_LAST_PORT}, or it is cut short. {_ESCAPES}"
    return ""


def _has_a_broken_login(parts: SplitResult) -> bool:
    """Says whether a /, ? or # ended the host early, and so left the rest of a password behind it."""
    if not parts.netloc:  # a file or a socket
        return False
    return bool(parts.fragment) or "@" in parts.path + parts.query


def _is_a_host(text: str) -> bool:
    found = _HOST.fullmatch(text)
    return found is not None and int(found["port"] or 0) <= _LAST_PORT


def fault_in_broker(url: str) -> str:
    """The same for a broker's URL, which Celery splits at each ; into servers to try in turn."""
    first, *others = url.split(";")
    if not all("://" in other for other in others):
        return "A ; starts another broker's URL. In a password, write it as %3B."
    return next(filter(None, map(fault_in, [first, *others])), "")


def fault_in_cache(url: str) -> str:
    """The same for a cache's URL, whose servers are split at each comma."""
    if fault := fault_in(url):
        return fault
    servers = urlsplit(url).netloc.split(",")
    if any("@" in server for server in servers) and not all("@" in server for server in servers):
        return "A comma starts another server, with a password of its own. In a password, write it as %2C."
    return ""


def fault_in_mail(url: str) -> str:
    """The same for a mail server's URL. smtplib signs in with ASCII alone."""
    if fault := fault_in(url):
        return fault
    login = urlsplit(url).netloc.rpartition("@")[0]
    if not unquote(login).isascii():
        return "Its user name and password must be ASCII. In them, write % as %25."
    return ""
