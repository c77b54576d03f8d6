"""The kinds of request about users, the job and the steps that keep requests up to date, and the endpoints."""

from allauth.mfa.signals import authentication_failed
from django.contrib.auth.signals import user_login_failed

from margin_admin.api.router import add_endpoint
from margin_admin.governance import restores
from margin_admin.governance.api.events import Events
from margin_admin.governance.api.requests import Requests
from margin_admin.governance.database.checkpoints import checkpoint_if_due
from margin_admin.governance.lapsing import lapse_outdated
from margin_admin.governance.rehearsal import job
from margin_admin.governance.rehearsal.service import REHEARSAL
from margin_admin.governance.users.requests import RoleChange, TokenConfirmation, UserConfirmation
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import TICK_STEPS, Work, register
from margin_admin.signin import failures

register(Work(REHEARSAL, Queue.LIVE, job.execute, job.give_up))

TICK_STEPS.extend([lapse_outdated, job.queue_missing, restores.alert_staff, checkpoint_if_due])

REQUESTS = (RoleChange, UserConfirmation, TokenConfirmation)

user_login_failed.connect(failures.of_password)
authentication_failed.connect(failures.of_code)

add_endpoint("events", Events)
add_endpoint("requests", Requests)
