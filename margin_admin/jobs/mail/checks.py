"""What `check --deploy` asks of the mail server's settings."""

from contextlib import suppress
from typing import Any

from django.conf import settings
from django.core import checks
from django.core.mail.message import sanitize_address

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")


def check_encryption(**_: Any) -> list[checks.Error]:
    """Returns an error if the mail server's password would cross the network in the clear."""
    is_encrypted = settings.EMAIL_USE_TLS or settings.EMAIL_USE_SSL
    if not settings.EMAIL_HOST_PASSWORD or is_encrypted or settings.EMAIL_HOST in _THIS_MACHINE:
        return []
    hint = "Start it with smtp+tls://, or with smtp+ssl:// for port 465."
    return [checks.Error("EMAIL_URL sends its password unencrypted.", hint, id="jobs.E001")]


def check_sender(**_: Any) -> list[checks.Error]:
    """Returns an error if no letter could leave, since its sender is not an address."""
    with suppress(ValueError):
        if "@" in sanitize_address(settings.DEFAULT_FROM_EMAIL, "utf-8"):
            return []
    hint = 'Write margin@example.com, or "Margin Desk" <margin@example.com>.'
    return [checks.Error("MARGIN_ADMIN_FROM_EMAIL is not one email address.", hint, id="jobs.E002")]
