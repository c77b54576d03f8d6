"""The jobs, the scheduled step and the endpoints for studies, backtests and what-ifs."""

from functools import partial

from charges.studies import services
from charges.studies.api.candidates import Batches
from charges.studies.api.studies import Backtests, Studies, WhatIf
from charges.studies.impact import jobs as impact_jobs
from charges.studies.impact import split_jobs
from charges.studies.sensitivity import jobs
from margin_admin.api.router import add_endpoint
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import TICK_STEPS, Work, register

register(Work(services.BEFORE, Queue.STUDIES, partial(impact_jobs.replay_side, "before"), impact_jobs.give_up))
register(Work(services.AFTER, Queue.STUDIES, partial(impact_jobs.replay_side, "after"), impact_jobs.give_up))
register(Work(services.CALIBRATE, Queue.STUDIES, impact_jobs.calibrate, impact_jobs.give_up))
register(Work(services.GROUNDWORK, Queue.STUDIES, split_jobs.do_groundwork, impact_jobs.give_up))
register(Work(split_jobs.CYCLES, Queue.STUDIES, split_jobs.do_cycles, impact_jobs.give_up))
register(Work(split_jobs.CHECKS, Queue.STUDIES, split_jobs.do_checks, impact_jobs.give_up))
register(Work(split_jobs.SUMMING_UP, Queue.STUDIES, split_jobs.sum_up, impact_jobs.give_up))
register(Work(jobs.IN_FORCE, Queue.STUDIES, jobs.replay_in_force, jobs.give_up))
register(Work(jobs.MOVE, Queue.STUDIES, jobs.replay_a_move, jobs.give_up))

TICK_STEPS.append(jobs.start_the_months)

add_endpoint("studies", Studies)
add_endpoint("backtests", Backtests)
add_endpoint("what-if", WhatIf)
add_endpoint("what-if/batch", Batches)
