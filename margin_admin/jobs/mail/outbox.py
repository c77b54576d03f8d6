"""The outbox. An email is stored with the change that it tells of, and sent only once that has committed."""

import uuid
from collections.abc import Iterable

from django.conf import settings
from django.db import models
from django.dispatch import Signal

from margin_admin.jobs.models import Email
from margin_admin.jobs.queue import enqueue

EMAIL = "email"
# Both are sent with `email`. Before sending, a receiver may rewrite it, or answer True to keep it in the outbox.
about_to_send = Signal()
accepted = Signal()
# With `email`; `again`, which is it or its copy; `by`; and `bounced_at`, the addresses that it failed to reach.
sent_again = Signal()
_NO_SERVER = ("filebased", "console", "dummy")  # Django's backends that hand mail to nobody


def mail_leaves() -> bool:
    """Says whether a letter can reach anyone. The demo's folder stands for a mail server."""
    backend = settings.EMAIL_BACKEND.split(".")[-2]
    return settings.DEMO or backend not in _NO_SERVER


def link(path: str) -> str:
    """Returns the full address of a path on this site."""
    return settings.SITE_URL.rstrip("/") + path


def about(subject: models.Model) -> str:
    """Returns what `Email.about` holds for an email about this record."""
    return f"{subject._meta.label_lower} {subject.pk}"


def new_email(to: Iterable[str], subject: str, body: str, **particulars: object) -> Email:
    """Returns an email that is not yet stored."""
    subject = " ".join(subject.split())
    return Email(to="; ".join(to), subject=subject, body=body, message_id=_new_message_id(), **particulars)


def _new_message_id() -> str:
    """Returns an email's Message-ID. It is the same on every try, so a receiver can drop a repeat."""
    return f"<{uuid.uuid4().hex}@margin-admin>"


def post(letters: list[Email]) -> None:
    """Stores emails in the outbox, with a job to send each."""
    if letters:
        enqueue(EMAIL, [email.pk for email in Email.objects.bulk_create(letters)])


def send(to: Iterable[str], subject: str, body: str) -> None:
    """Puts one plain email in the outbox."""
    post([new_email(to, subject, body)])
