"""A web process opens pages for itself and throws them away, so that nobody's first visit pays for filling its caches.

It does so with the sidebar's pages when it starts, and with the latest runs' pages whenever there is a new one.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from urllib.parse import urlsplit

from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.db import connection
from django.http import Http404, HttpRequest, QueryDict
from django.template.loader import get_template
from django.urls import resolve

from margin_admin import _garbage
from margin_admin.governance.models import AuditHead, User
from margin_admin.governance.roles import Role
from margin_admin.logs import log
from margin_admin.pages.navigation import sidebar

# Each gives addresses. A fragment, such as #run-7, makes a page that has been opened before count as new.
LIKELY: list[Callable[[], list[str]]] = []


def start() -> None:
    if settings.WARM_PAGES:
        threading.Thread(target=_keep_warm, name="warming", daemon=True).start()


def _keep_warm() -> None:
    warmed = None
    last_event = None
    while True:
        with _at_no_cost():
            event = AuditHead.objects.values_list("sequence", flat=True).first()
            if warmed is None or event != last_event:  # looking for new pages slows any request that is under way
                last_event = event
                warmed = warm(warmed)
        if connection.vendor != "sqlite":
            connection.close()  # the next look is a while off, and the database may have restarted by then
        time.sleep(settings.TICK_SECONDS)


def warm(already: set[str] | None) -> set[str]:
    """Gives the likely addresses, which are now warm. It starts with None."""
    likely: list[str] = []
    addresses: list[str] = []
    if already is None:
        with _at_no_cost():
            addresses += _at_the_start()
    with _at_no_cost():
        likely = [address for source in LIKELY for address in source()]
    addresses += [address for address in likely if address not in (already or ())]
    for address in dict.fromkeys(address.partition("#")[0] for address in addresses):
        with _at_no_cost(), suppress(Http404, PermissionDenied):
            _open(address)
    if already is None:
        _garbage.settle()
    return set(likely)


@contextmanager
def _at_no_cost() -> Iterator[None]:
    """A page that is left cold costs a visitor no more than time."""
    try:
        yield
    except Exception as error:
        log.warning("pages could not be warmed", error=repr(error))


def _at_the_start() -> Iterator[str]:
    for folder in map(Path, settings.TEMPLATES[0]["DIRS"]):  # type: ignore[call-overload]
        for template in folder.rglob("*.html"):
            get_template(template.relative_to(folder).as_posix())
    yield from (item["link"] for group in sidebar(_request("/admin/")) for item in group["items"])


def _request(address: str) -> HttpRequest:
    """From an analyst who is on no record."""
    parts = urlsplit(address)
    request = HttpRequest()
    request.method = "GET"
    request.path = request.path_info = parts.path
    request.GET = QueryDict(parts.query)
    request.META = {"SCRIPT_NAME": "", "QUERY_STRING": parts.query, "HTTP_HOST": urlsplit(settings.SITE_URL).netloc}
    request.session = import_module(settings.SESSION_ENGINE).SessionStore()
    request.user = User(pk=0, role=Role.ANALYST)
    request.resolver_match = resolve(parts.path)
    return request


def _open(address: str) -> None:
    request = _request(address)
    found = request.resolver_match
    assert found
    response = found.func(request, *found.args, **found.kwargs)
    if hasattr(response, "render"):
        response.render()
