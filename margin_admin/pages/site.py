"""The admin site. Only pages that call a service exist: there are no stock forms, actions or deletes."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from django.contrib.auth.views import redirect_to_login
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import URLPattern, URLResolver, include, path
from django.views.decorators.cache import never_cache
from unfold.sites import UnfoldAdminSite

from margin_admin.governance.models import User
from margin_admin.governance.roles import Power

View = Callable[..., HttpResponse]
STAFF = (Power.VIEW, Power.ADMINISTER)
STAFF_PAGES: list[URLPattern] = []


def needs(*powers: Power) -> Callable[[View], View]:
    """Guards a view, so that only a signed-in user with one of these powers may open it."""

    def decorate(view: View) -> View:
        @never_cache
        @wraps(view)
        def guarded(request: HttpRequest, *arguments: Any, **named: Any) -> HttpResponse:
            if not isinstance(request.user, User):
                return redirect_to_login(request.get_full_path())
            if not request.user.can(*powers):
                raise PermissionDenied(f"Your role may not {powers[0]}.")
            return view(request, *arguments, **named)

        return guarded

    return decorate


def staff_page(route: str, name: str, *powers: Power) -> Callable[[View], View]:
    """Adds a page that is not about one model. It needs the power to view, unless others are given."""

    def register(view: View) -> View:
        STAFF_PAGES.append(path(route, needs(*powers or [Power.VIEW])(view), name=name))
        return view

    return register


class StaffSite(UnfoldAdminSite):
    def has_permission(self, request: HttpRequest) -> bool:
        return isinstance(request.user, User) and request.user.can(*STAFF)

    def get_app_list(self, request: HttpRequest, app_label: str | None = None) -> list[Any]:
        return []  # the sidebar follows the staff's tasks instead

    def get_urls(self) -> list[URLPattern | URLResolver]:
        from allauth.account.views import logout

        records = [
            path(f"{model._meta.app_label}/{model._meta.model_name}/", include(each.urls))
            for model, each in self._registry.items()
            if hasattr(each, "powers")  # not the stock admins of the libraries. A check refuses any other
        ]
        # The admin's own sign-in would take a bare password, with no second factor.
        return [path("login/", _sign_in, name="login"), path("logout/", logout, name="logout"), *STAFF_PAGES, *records]


def _sign_in(request: HttpRequest) -> HttpResponse:
    return redirect_to_login(request.GET["next"]) if "next" in request.GET else redirect("account_login")


def start(request: HttpRequest) -> HttpResponse:
    """Sends a visitor to sign in, a member to the portal, and staff to the dashboard."""
    if not isinstance(request.user, User):
        return redirect("account_login")
    return redirect("portal:home" if request.user.can(Power.VIEW_OWN) else "admin:index")
