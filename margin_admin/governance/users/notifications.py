"""Telling a user whenever their token, password or role changes."""

from typing import Any

from django.conf import settings
from django.db import transaction

from margin_admin.governance.models import User
from margin_admin.jobs.mail import outbox


def notify(user: User, subject: str, what: str, former_address: str = "") -> None:
    """Emails a user about a change to their access, at their former address too."""
    if addresses := dict.fromkeys(filter(None, [user.email, former_address])):
        unexpected = f"If you did not expect this, contact {settings.CONTACT} at once."
        outbox.send(addresses, f"{subject} ({user})", f"{what}\n\n{unexpected}")


class PasswordWatch:
    """Listed among the password validators, since Django tells those of every change, however it is made."""

    def validate(self, password: str, user: Any = None) -> None:
        pass

    def get_help_text(self) -> str:
        return "You are emailed whenever your password changes."

    def password_changed(self, password: str, user: Any = None) -> None:
        if isinstance(user, User):
            with transaction.atomic():
                what = f"The password of {user} at {settings.CLEARING_HOUSE_NAME} has been set."
                notify(user, "Your password has changed", what)
