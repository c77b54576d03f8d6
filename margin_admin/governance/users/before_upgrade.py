"""Tokens that an administrator issued for another person, as 0.1.0 allowed. Their issuer could act as that person."""

import json

from django.db.models import F, Q
from knox.models import AuthToken

from margin_admin.clock import now
from margin_admin.governance.audit import history, locked, record
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import SYSTEM_ROLES
from margin_admin.governance.users.notifications import notify
from margin_admin.governance.users.token_prefix import prefix_of


def revoke_tokens_issued_by_others(by: Actor) -> None:
    """Revokes each such token, and tells its user. An administrator may still issue a system's, so those stay."""
    if not _issued_by_others():
        return  # without the write lock, for which a `migrate` with nothing to do should not wait
    with locked():
        for token, issuer in _issued_by_others():
            begins = prefix_of(token)
            reason = f"{issuer} issued it, and so could act as {token.user}."
            record(by, "token.revoked", token.user, reason, before={"token": begins})
            what = f"An upgrade has revoked the token {begins}… {reason} Issue your own under API tokens, in your menu."
            notify(token.user, "An API token has been revoked", what)
            token.delete()


def _issued_by_others() -> list[tuple[AuthToken, str]]:
    """Returns each person's live token that the audit trail says another user issued, with that user's name."""
    found = []
    live = AuthToken.objects.exclude(expiry__lt=now()).exclude(user__role__in=SYSTEM_ROLES)
    own_or_command_line = Q(actor=F("subject")) | Q(actor__startswith="(")  # no user's name can have brackets
    for token in live.select_related("user"):
        for issue in history(token.user).filter(action="token.issued").exclude(own_or_command_line):
            if json.loads(issue.after)["token"] == prefix_of(token):
                found.append((token, issue.actor))
    return found
