"""Who is calling, what they may see, and how often they may ask."""

from typing import Any, TypeVar

from django.conf import settings
from django.db.models import Model, QuerySet
from knox import auth
from knox.models import AuthToken
from rest_framework import exceptions, permissions, throttling
from rest_framework.request import Request

from margin_admin.admission import callers, rates
from margin_admin.governance.models import User
from margin_admin.governance.roles import Power
from margin_admin.governance.users.confirming import is_in_force
from margin_admin.signin import failures
from margin_admin.signin.failures import Failure

M = TypeVar("M", bound=Model)


def visible_to(user: User, records: QuerySet[M], member: str, **also: Any) -> QuerySet[M]:
    """Returns the records that a user may see: for a member's user, its own. `member` is the path to its code."""
    return records.filter(**{member: user.member}, **also) if user.can(Power.VIEW_OWN) else records


class TokenAuthentication(auth.TokenAuthentication):
    """Knox's tokens, sent as either `Token …` or `Bearer …`."""

    def authenticate(self, request: Request) -> Any:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() not in ("token", "bearer"):
            return None
        if not (token := token.strip()).isalnum() or not token.isascii():
            failures.record(request, Failure.BAD_TOKEN)
            raise exceptions.AuthenticationFailed("Invalid token.")
        try:
            return self.authenticate_credentials(token.encode())
        except exceptions.AuthenticationFailed:
            failures.record(request, Failure.BAD_TOKEN)
            raise


class HasPower(permissions.BasePermission):
    """Admits a user who has a power among the view's `readers` or `writers`. A view that names none is closed."""

    def has_permission(self, request: Request, view: Any) -> bool:
        if not isinstance(request.user, User):
            return False
        reads = request.method in permissions.SAFE_METHODS or not hasattr(view, str(request.method).lower())
        powers = getattr(view, "readers" if reads else "writers", ())
        self.message = f"Your role may not {powers[0]}." if powers else "Nobody may do that."
        # The administrator who issued a system's token has seen it, and may see no figures.
        needs_confirming = request.user.can(Power.VIEW_CASH, Power.DELIVER)
        if needs_confirming and isinstance(request.auth, AuthToken) and not is_in_force(request.auth):
            verb = "read" if reads else "write"
            self.message = f"This token cannot {verb} until a second person has confirmed it, under Approvals."
            return False
        return request.user.can(*powers)


class RateLimit(throttling.BaseThrottle):
    """Holds every user to the API's rate, and a member to its own limits too. Past one, it raises TooMany."""

    def allow_request(self, request: Request, view: Any) -> bool:
        if isinstance(user := request.user, User):
            rates.count(f"user:{user.pk}", settings.API_RATE, "A user", by_the_clock=True)
            callers.admit_user(request, user)
        return True
