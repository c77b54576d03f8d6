"""Sending what is in the outbox."""

import re
from collections.abc import Iterable

from django.apps import apps
from django.core.mail import EmailMessage
from django.urls import reverse

from margin_admin.clock import now
from margin_admin.errors import Conflict, Refusal
from margin_admin.governance import alerts
from margin_admin.governance.audit import locked, record, require
from margin_admin.governance.models import Actor
from margin_admin.governance.roles import WORKER, Power
from margin_admin.jobs.leases import finishing
from margin_admin.jobs.mail import smtp
from margin_admin.jobs.mail.outbox import EMAIL, about_to_send, accepted, mail_leaves, new_email, post, sent_again
from margin_admin.jobs.models import Email, Job
from margin_admin.jobs.queue import enqueue
from margin_admin.storage import files

_TROUBLE = "mail"
_NO_SERVER = "No mail server is set, so this email has reached nobody. Set EMAIL_URL, then send it again."


def deliver(job: Job) -> None:
    """Sends a job's email. Any addresses that the server refuses get an email of their own."""
    email = Email.objects.get(pk=job.subject)
    if not email.to:
        raise Refusal(f"Member {email.member} has no email address. Add one, then send this again.")
    if any(is_kept for _, is_kept in about_to_send.send(Email, email=email)):
        with finishing(job):  # whoever kept it queues it again
            Email.objects.filter(pk=email.pk).update(status=Email.Status.QUEUED)
        return
    addresses = re.split(r";\s*", email.to)
    message = EmailMessage(email.subject, email.body, to=addresses, headers={"Message-ID": email.message_id})
    for name, digest in email.attachments.items():
        message.attach(name, files.get(digest))
    refused = smtp.send(message)
    if not mail_leaves():
        with finishing(job):  # with no alert, since the dashboard says so for as long as it is true
            Email.objects.filter(pk=email.pk).update(status=Email.Status.FAILED, error=_NO_SERVER)
        return
    email.to = "; ".join(address for address in addresses if address not in refused)
    with finishing(job):
        Email.objects.filter(pk=email.pk).update(status=Email.Status.SENT, sent_at=now(), error="", to=email.to)
        if refused:  # they get an email of their own, which is tried again or shown to have failed
            post([_copy_of(email, refused)])
        if email.member:
            record(WORKER, "email.sent", email, after={"to": email.to, "about": email.about})
        accepted.send(Email, email=email)
        if job.errors and not Email.objects.filter(status__in=[Email.Status.RETRYING, Email.Status.FAILED]).exists():
            alerts.resolve(WORKER, _TROUBLE, "Every email has now been sent.")


def give_up(job: Job, error: Exception) -> None:
    """Marks a job's email as failed, and alerts the staff."""
    _note_trouble(job, Email.Status.FAILED)


def will_retry(job: Job) -> None:
    """Marks a job's email as retrying, and alerts the staff."""
    _note_trouble(job, Email.Status.RETRYING)


def _note_trouble(job: Job, status: str) -> None:
    Email.objects.filter(pk=job.subject).update(status=status, error=job.error)
    url = reverse("admin:jobs_email_changelist") + f"?status={status}"
    alerts.alert(_TROUBLE, alerts.Level.FAILURE, f"Email is not reaching everyone. {job.error}", url, email=False)


def can_send_again(email: Email) -> bool:
    """Says whether the email has failed; or is a member's, which can bounce after the server has accepted it."""
    return email.status == Email.Status.FAILED or (email.status == Email.Status.SENT and bool(email.member))


@locked()
def send_again(by: Actor, email: Email) -> Email:
    """Queues again an email that has failed or bounced, and returns it. A member's goes to its present address.

    One that had left stays on record as it was sent, and a copy is queued.
    """
    require(by, Power.ACT)
    email.refresh_from_db()
    if not can_send_again(email):
        raise Conflict(f"This email is {email.status}.")
    before = {"status": email.status, "to": email.to}
    to = apps.get_model("members", "Member").objects.get(pk=email.member).email if email.member else email.to
    if email.status == Email.Status.SENT:
        email.status = Email.Status.BOUNCED
        again = _copy_of(email, [to])
        post([again])
    else:
        email.status = Email.Status.QUEUED
        email.to = to
        again = email
        enqueue(EMAIL, [email.pk])
    email.save()
    record(by, "email.requeued", email, before=before, after={"to": to, "email": again.pk})
    sent_again.send(Email, email=email, again=again, by=by, bounced_at=before["to"])
    return again


def _copy_of(email: Email, to: Iterable[str]) -> Email:
    particulars = {"attachments": email.attachments, "about": email.about, "member": email.member}
    return new_email(to, email.subject, email.body, **particulars)
