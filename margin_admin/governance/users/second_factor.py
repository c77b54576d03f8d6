"""Where a second factor is required, a token that a password alone obtained must not decide requests."""

from allauth.mfa.models import Authenticator
from django.conf import settings
from knox.models import AuthToken

from margin_admin.errors import Forbidden
from margin_admin.governance.audit import history
from margin_admin.governance.roles import COMMAND_LINE
from margin_admin.governance.users.token_prefix import prefix_of


def check_may_decide(token: AuthToken) -> None:
    """Refuses a token that is older than its user's second factor. The command line is trusted, as it has the store."""
    if not settings.REQUIRE_TOTP:
        return
    factors = Authenticator.objects.filter(user=token.user, type=Authenticator.Type.TOTP)
    if factors.filter(created_at__lte=token.created).exists():
        return
    issues = history(token.user).filter(action="token.issued", actor=str(COMMAND_LINE))
    if not any(issue.changes[1]["token"] == prefix_of(token) for issue in issues):
        raise Forbidden(
            "This token cannot approve or reject, since it was not issued with your present second factor. "
            "Sign in, and issue another under API tokens."
        )
