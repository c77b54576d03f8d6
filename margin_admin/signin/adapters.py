"""Our rules for allauth: no sign-up, audited sign-ins, encrypted second factors, and single sign-on."""

from typing import Any

from allauth.account.adapter import DefaultAccountAdapter
from allauth.account.authentication import get_authentication_records
from allauth.mfa.adapter import DefaultMFAAdapter
from allauth.socialaccount.adapter import DefaultSocialAccountAdapter
from allauth.socialaccount.providers.base import AuthProcess
from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest
from django.urls import reverse

from margin_admin.clock import now
from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import NO_PASSWORDS, User
from margin_admin.governance.roles import Power
from margin_admin.governance.users.administration import counted_as
from margin_admin.logs import log
from margin_admin.signin import encryption, failures
from margin_admin.signin.failures import Failure


def attempted_name(request: HttpRequest, credentials: dict[str, Any] | None = None) -> str:
    """Returns the key under which axes counts the failures of the name that a sign-in tried."""
    return counted_as(str((credentials or {}).get("username") or request.POST.get("login", "")))


class Accounts(DefaultAccountAdapter):
    def is_open_for_signup(self, request: HttpRequest) -> bool:
        return False

    def pre_authenticate(self, request: HttpRequest, **credentials: Any) -> None:
        """allauth would count wrong passwords too, in the cache, where an administrator's unlocking does not reach."""

    def is_reauthentication_required(self, *, app: str) -> bool:
        """allauth asks for the password even just after it was given; and of a user who has none, and so bars them."""
        user = self.request.user
        if not user.is_authenticated:
            return True
        just_now = any(now().timestamp() - step["at"] < 300 for step in get_authentication_records(self.request, user))
        asks = not just_now and self.get_reauthentication_methods(user)
        return bool(asks and super().is_reauthentication_required(app=app))

    def login(self, request: HttpRequest, user: User) -> None:
        super().login(request, user)
        with locked():
            record(user, "user.signed_in", user)

    def post_login(self, request: HttpRequest, user: User, *, redirect_url: str | None, **rest: Any) -> Any:
        if user.can(Power.VIEW_OWN) and (redirect_url or "").startswith(reverse("admin:index")):
            redirect_url = reverse("start")  # a member who came in by the staff's address
        return super().post_login(request, user, redirect_url=redirect_url, **rest)

    def set_password(self, user: User, password: str) -> None:
        if not user.may_have_password:  # by a link that was sent before single sign-on began
            raise PermissionDenied(NO_PASSWORDS)
        with locked():
            super().set_password(user, password)
            record(user, "user.password_set", user)

    def send_password_reset_mail(self, user: User, email: str, context: dict[str, Any]) -> None:
        """The page answers alike either way, so it does not tell a stranger whose address is staff's."""
        if user.may_have_password:
            super().send_password_reset_mail(user, email, context)

    def add_message(
        self, request: HttpRequest, level: int, message_template: str = "", *args: Any, **kwargs: Any
    ) -> None:
        if "logged_" not in (message_template or ""):
            super().add_message(request, level, message_template, *args, **kwargs)

    def send_mail(self, template_prefix: str, email: str, context: dict[str, Any]) -> None:
        """Not through the outbox, which staff can read: the link in it is as good as a password."""
        try:
            super().send_mail(template_prefix, email, context)
        except OSError as error:  # an error page would tell a stranger that the address has an account
            log.error("a password reset was not sent", error=str(error))


class SecondFactors(DefaultMFAAdapter):
    def encrypt(self, text: str) -> str:
        return encryption.encrypt("totp", text)

    def decrypt(self, encrypted_text: str) -> str:
        return encryption.decrypt("totp", encrypted_text)


class SingleSignOn(DefaultSocialAccountAdapter):
    def is_open_for_signup(self, request: HttpRequest, sociallogin: Any) -> bool:
        return False

    def pre_social_login(self, request: HttpRequest, sociallogin: Any) -> None:
        """The provider's verified address must be that of exactly one user whom an administrator has added."""
        if sociallogin.state.get("process") == AuthProcess.CONNECT:  # by which a user could link any other identity
            raise PermissionDenied("Only an administrator sets the address that you sign in with.")
        verified = [address.email.lower() for address in sociallogin.email_addresses if address.verified]
        verified += _vouched_for(sociallogin.account.extra_data)
        if sociallogin.is_existing:
            if not sociallogin.user.is_active:
                failures.record(request, Failure.SUSPENDED, sociallogin.user)
            return
        known = User.objects.filter(email__in=verified)
        if len(users := known.filter(is_active=True)) == 1:
            with locked():
                sociallogin.connect(request, users[0])
                record(users[0], "user.linked", users[0], after={"subject": sociallogin.account.uid})
        else:
            failures.record(request, Failure.SSO_REFUSED, known.first(), **_identity(sociallogin))

    def on_authentication_error(self, request: HttpRequest, provider: Any, *args: Any, **kwargs: Any) -> None:
        failures.record(request, Failure.SSO_FAILED, request.user if isinstance(request.user, User) else None)


def _identity(sociallogin: Any) -> dict[str, str]:
    """Returns who the provider says has come, whether or not it vouches for the address."""
    addresses = ", ".join(address.email for address in sociallogin.email_addresses)
    return {"subject": str(sociallogin.account.uid)[:255], "email": addresses[:255]}


def _vouched_for(claims: dict[str, Any]) -> list[str]:
    """Returns the address of a provider that sends no `email_verified`, if trusted. Entra ID sends `xms_edov`."""
    claims = claims | claims.get("userinfo", {}) | claims.get("id_token", {})
    if "email_verified" in claims or not isinstance(claims.get("email"), str):
        return []
    is_vouched_for = str(claims.get("xms_edov", settings.OIDC_TRUST_EMAIL)).lower() in ("true", "1")
    return [claims["email"].lower()] if is_vouched_for else []
