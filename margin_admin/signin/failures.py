"""Failed sign-ins in the audit trail. Strangers cause them, so they are rationed, and hardly wait for the lock.

Nothing that a stranger typed is kept: a name that is no user's may be a password.
"""

import datetime as dt
import threading
from enum import Enum
from typing import Any

from django.db import DatabaseError, InterfaceError
from django.http import HttpRequest

from margin_admin.clock import now
from margin_admin.governance import audit
from margin_admin.governance.database import lock
from margin_admin.governance.models import AuditEvent, User
from margin_admin.governance.roles import STRANGER
from margin_admin.logs import log
from margin_admin.signin.origin import ip_of

MOST_AN_HOUR = 10  # of each kind, for each user. So a flood of one kind, or at one user, hides no other
WAIT_SECONDS = 2.0
_TURN_SECONDS = 0.25
_NOBODY = audit.Outside("stranger", "", "No known user")
_one_at_a_time = threading.Lock()  # so that strangers take at most one place in the queue for the write lock


class Failure(Enum):
    """A kind of failure. Its name ends the event's action, and its value is the reason."""

    UNKNOWN_NAME = "The name is no user's."
    WRONG_PASSWORD = "The password is wrong, or the user may not have one."
    LOCKED_OUT = "Too many passwords were wrong, so the user is locked out."
    WRONG_CODE = "The first step was passed, but the second factor's code is wrong."
    SUSPENDED = "The user is suspended."
    SSO_REFUSED = "The provider gave no verified address that is one active user's."
    SSO_FAILED = "The provider refused, its answer was not valid, or a user tried to link another identity."
    BAD_TOKEN = "The API token is wrong, expired or revoked."

    @property
    def action(self) -> str:
        return f"sign_in.{self.name.lower()}"


def record(request: HttpRequest, failure: Failure, user: User | None = None, **details: str) -> None:
    """Logs a failed sign-in, and adds it to the audit trail if it can. The sign-in has failed either way."""
    details["ip"] = ip_of(request)
    log.warning("a sign-in failed", action=failure.action, user=str(user or ""), **details)
    event = audit.event(STRANGER, failure.action, user or _NOBODY, failure.value, after=details)
    if not _room_for(event):
        return
    if not _one_at_a_time.acquire(timeout=_TURN_SECONDS):
        log.error("a failed sign-in is not in the audit trail", error="Another is waiting for the write lock.")
        return
    try:
        _append(event)
    except (DatabaseError, InterfaceError) as error:
        log.error("a failed sign-in is not in the audit trail", error=str(error))
    finally:
        _one_at_a_time.release()


def _append(event: AuditEvent) -> None:
    with lock.impatient(WAIT_SECONDS), audit.locked():
        room = _room_for(event)
        if room == 1:
            event.reason += f" That makes {MOST_AN_HOUR} in an hour. Any more in that hour are only in the log."
        if room:
            audit.append([event])


def _room_for(event: AuditEvent) -> int:
    """Returns how many more like this event the trail takes just now."""
    alike = AuditEvent.objects.filter(action=event.action, subject_type=event.subject_type, subject_id=event.subject_id)
    an_hour_ago = now() - dt.timedelta(hours=1)
    latest = alike.values_list("at", flat=True)[:MOST_AN_HOUR]
    return MOST_AN_HOUR - sum(at > an_hour_ago for at in latest)


def of_password(credentials: dict[str, Any], request: HttpRequest | None = None, **_: Any) -> None:
    """Receives Django's `user_login_failed`."""
    if request is None:
        return
    user = User.objects.filter(username__iexact=credentials.get("username", "")).first()
    if not user:
        record(request, Failure.UNKNOWN_NAME)
    elif not user.is_active:
        record(request, Failure.SUSPENDED, user)
    elif getattr(request, "axes_locked_out", False):
        record(request, Failure.LOCKED_OUT, user)
    else:
        record(request, Failure.WRONG_PASSWORD, user)


def of_code(request: HttpRequest, user: User, **_: Any) -> None:
    """Receives allauth's `authentication_failed`, for a second factor."""
    record(request, Failure.WRONG_CODE, user)
