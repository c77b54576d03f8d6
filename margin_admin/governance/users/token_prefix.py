"""The first characters of an API token, which name it."""

from knox.models import AuthToken

_LENGTH = 8


def prefix_of(token: AuthToken) -> str:
    """Returns what names a token on pages, in emails and in the audit trail. The whole of it is never stored."""
    return str(token.token_key[:_LENGTH])
