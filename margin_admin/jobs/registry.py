"""The job that sends email."""

from margin_admin.jobs import postman
from margin_admin.jobs.mail import EMAIL
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import Work, register

_TRIES = 300  # about a day

register(Work(EMAIL, Queue.MAIL, postman.deliver, postman.give_up, _TRIES, on_retry=postman.will_retry))
