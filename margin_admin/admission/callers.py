"""Which rate and which places apply to a request. Staff and feeds need no place."""

from contextlib import ExitStack

from django.conf import settings
from django.http import HttpRequest

from margin_admin.admission import rates
from margin_admin.admission.places import Most, Places
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.signin.origin import ip_of

# Together they hold at most 24 of a web process's 32 threads.
HEAVY = Places("what-ifs, statements, downloads and the like", running=Most(1, 2), present=Most(3, 6))
ORDINARY = Places("requests", running=Most(2, 3), present=Most(6, 8))
PUBLIC = Places("requests for the public pages", running=Most(2, 3), present=Most(4, 5))
SIGN_IN = Places("sign-ins", running=Most(2, 3), present=Most(4, 5))

HEAVY_ROUTES = {"api:schema"}  # by name. Every export is heavy too
UNCOUNTED_ROUTES = {"account_logout"}  # and those that a page asks for at each keystroke
_PUBLIC_NAMESPACES = ("public", "public_api", "disclosures")
HELD = "margin_admin.places"  # the key in a request's META of the ExitStack that gives its place back


def admit_user(request: HttpRequest, user: User) -> None:
    """Counts a member's request and takes a place for it, or raises TooMany. All of a member's users share these."""
    if not user.can(Power.VIEW_OWN):
        return
    if _is_counted(request):
        # Two counts, so that a program that runs away does not keep the member's people from their calls.
        door = "api" if is_for_the_api(request) else "pages"
        rates.count(f"member:{door}:{user.member}", settings.MEMBER_RATE, "A member")
    is_heavy = _route_of(request) in HEAVY_ROUTES or "export" in request.GET
    _take(request, HEAVY if is_heavy else ORDINARY, user.member)


def admit_stranger(request: HttpRequest) -> None:
    """Counts a stranger's request for a page and takes a place for it, or raises TooMany."""
    if _route_of(request).partition(":")[0] in _PUBLIC_NAMESPACES:
        count_stranger(request, "public")
        _take(request, PUBLIC, ip_of(request))
    elif request.path.startswith("/accounts/"):
        # Unless a proxy says who is asking, everyone may have one address, and a rate would lock the staff out.
        if settings.ALLAUTH_TRUSTED_PROXY_COUNT:
            count_stranger(request, "sign-in")
        if request.method == "POST" or request.path.startswith("/accounts/oidc/"):  # a hash, or a call to the provider
            _take(request, SIGN_IN, ip_of(request))


def count_stranger(request: HttpRequest, door: str) -> None:
    """Counts a request against its address, or raises TooMany. Each door has a count of its own."""
    rates.count(f"stranger:{door}:{ip_of(request)}", settings.STRANGER_RATE, "Without signing in, one address")


def is_for_the_api(request: HttpRequest) -> bool:
    """Whether the request's user is known only once an endpoint has read its token."""
    return request.path.startswith("/api/")


def _route_of(request: HttpRequest) -> str:
    return request.resolver_match.view_name if request.resolver_match else ""


def _is_counted(request: HttpRequest) -> bool:
    route = _route_of(request)
    is_a_later_page = route.endswith("-list") and request.method == "GET" and bool(request.GET.get("cursor"))
    is_turned_away = route.startswith("admin:")
    return not (is_a_later_page or is_turned_away or route in UNCOUNTED_ROUTES)


def _take(request: HttpRequest, places: Places, caller: str) -> None:
    held: ExitStack = request.META[HELD]
    held.enter_context(places.taken(caller))
