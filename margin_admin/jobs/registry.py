"""The job that sends email, and the check of its settings."""

from django.core import checks

from margin_admin.jobs.mail import sending
from margin_admin.jobs.mail.checks import check_encryption, check_sender
from margin_admin.jobs.mail.outbox import EMAIL
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import Work, register

_TRIES = 300  # about a day

register(Work(EMAIL, Queue.MAIL, sending.deliver, sending.give_up, _TRIES, on_retry=sending.will_retry))
checks.register(check_encryption, checks.Tags.security, deploy=True)
checks.register(check_sender, checks.Tags.security, deploy=True)
