"""The job and the endpoint for examiner's packs."""

from charges.packs import job, service
from charges.packs.api import Packs
from margin_admin.api.router import add_endpoint
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import Work, register

register(Work(service.PACK, Queue.STUDIES, job.make, job.give_up))

add_endpoint("packs", Packs)
