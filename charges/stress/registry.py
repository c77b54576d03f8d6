"""The job, the kind of request and the endpoints for stress tests and disclosures."""

from charges.stress import jobs
from charges.stress.api import StressLosses, StressTests
from charges.stress.disclosure.api import Disclosures
from charges.stress.disclosure.publishing import Publication
from margin_admin.api.router import add_endpoint
from margin_admin.api.trail import AMOUNTS, Amounts
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import Work, register

register(Work(jobs.STRESS, Queue.STUDIES, jobs.run_stress_test, jobs.give_up))

REQUESTS = (Publication,)

add_endpoint("disclosures", Disclosures)
add_endpoint("stress-tests", StressTests)
add_endpoint("stress-losses", StressLosses)

AMOUNTS.append(Amounts(["deficiency", "resources"], lambda event: event.action == jobs.TESTED, are_cents=True))
