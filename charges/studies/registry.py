"""The jobs, the scheduled step and the endpoints for studies, backtests and what-ifs."""

from functools import partial

from charges.studies import services
from charges.studies.api.backtests import Backtests
from charges.studies.api.candidates import Batches
from charges.studies.api.studies import Studies
from charges.studies.api.what_if import WhatIf
from charges.studies.calibrations.job import calibrate
from charges.studies.impact import jobs, split_jobs
from charges.studies.sensitivity import analysis
from margin_admin.api.router import add_endpoint
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import TICK_STEPS, Work, register

register(Work(services.BEFORE, Queue.STUDIES, partial(jobs.replay_side, "before"), jobs.give_up))
register(Work(services.AFTER, Queue.STUDIES, partial(jobs.replay_side, "after"), jobs.give_up))
register(Work(services.CALIBRATE, Queue.STUDIES, calibrate, jobs.give_up))
register(Work(services.GROUNDWORK, Queue.STUDIES, split_jobs.do_groundwork, jobs.give_up))
register(Work(split_jobs.CYCLES, Queue.STUDIES, split_jobs.do_cycles, jobs.give_up))
register(Work(split_jobs.CHECKS, Queue.STUDIES, split_jobs.do_checks, jobs.give_up))
register(Work(split_jobs.SUMMING_UP, Queue.STUDIES, split_jobs.sum_up, jobs.give_up))
register(Work(analysis.IN_FORCE, Queue.STUDIES, analysis.replay_in_force, analysis.give_up))
register(Work(analysis.MOVE, Queue.STUDIES, analysis.replay_a_move, analysis.give_up))

TICK_STEPS.append(analysis.start_monthly_analyses)

add_endpoint("studies", Studies)
add_endpoint("backtests", Backtests)
add_endpoint("what-if", WhatIf)
add_endpoint("what-if/batch", Batches)
