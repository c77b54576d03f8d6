"""Django's own `createsuperuser` and `changepassword`, which know nothing of the audit trail."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.db.models.signals import post_save

from margin_admin.governance.audit import locked, record
from margin_admin.governance.models import User
from margin_admin.governance.roles import COMMAND_LINE


@contextmanager
def recorded(command: str) -> Iterator[None]:
    """Records the users that the command saves. It waits for someone to type, so it cannot hold the lock."""
    saved: dict[User, bool] = {}

    def note(instance: User, created: bool, **_: object) -> None:
        saved.setdefault(instance, created)

    post_save.connect(note, User)
    try:
        yield
    finally:
        post_save.disconnect(note, User)
        for user, is_new in saved.items():
            _record(user, is_new, f"margin-admin {command}")


@locked()
def _record(user: User, is_new: bool, reason: str) -> None:
    if is_new:
        record(COMMAND_LINE, "user.added", user, reason, after={"email": user.email, "superuser": user.is_superuser})
    else:
        record(COMMAND_LINE, "user.password_set", user, reason)
