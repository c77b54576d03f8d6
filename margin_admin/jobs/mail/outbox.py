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


def link(path: str) -> str:
    """Returns the full address of a path on this site."""
    return settings.SITE_URL.rstrip("/") + path


def about(subject: models.Model) -> str:
    """Returns what `Email.about` holds for an email about this record."""
    return f"{subject._meta.label_lower} {subject.pk}"


def new_email(to: Iterable[str], subject: str, body: str, **particulars: object) -> Email:
    """Returns an email that is not yet stored."""
    message_id = f"<{uuid.uuid4().hex}@margin-admin>"  # the same on every try, so a receiver can drop a repeat
    return Email(to="; ".join(to), subject=" ".join(subject.split()), body=body, message_id=message_id, **particulars)


def post(letters: list[Email]) -> None:
    """Stores emails in the outbox, with a job to send each."""
    if letters:
        enqueue(EMAIL, [email.pk for email in Email.objects.bulk_create(letters)])


def send(to: Iterable[str], subject: str, body: str) -> None:
    """Puts one plain email in the outbox."""
    post([new_email(to, subject, body)])
