"""The jobs, the scheduled step and the endpoints for studies, backtests and what-ifs."""

from functools import partial

from charges.studies import _sensitivity, _split_jobs, jobs, services
from charges.studies._batch_api import Batches
from charges.studies.api import Backtests, Studies, WhatIf
from margin_admin.api.router import add_endpoint
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import TICK_STEPS, Work, register

register(Work(services.BEFORE, Queue.STUDIES, partial(jobs.replay_side, "before"), jobs.give_up))
register(Work(services.AFTER, Queue.STUDIES, partial(jobs.replay_side, "after"), jobs.give_up))
register(Work(services.CALIBRATE, Queue.STUDIES, jobs.calibrate, jobs.give_up))
register(Work(services.GROUNDWORK, Queue.STUDIES, _split_jobs.do_groundwork, jobs.give_up))
register(Work(_split_jobs.CYCLES, Queue.STUDIES, _split_jobs.do_cycles, jobs.give_up))
register(Work(_split_jobs.CHECKS, Queue.STUDIES, _split_jobs.do_checks, jobs.give_up))
register(Work(_split_jobs.SUMMING_UP, Queue.STUDIES, _split_jobs.sum_up, jobs.give_up))
register(Work(_sensitivity.IN_FORCE, Queue.STUDIES, _sensitivity.replay_in_force, _sensitivity.give_up))
register(Work(_sensitivity.MOVE, Queue.STUDIES, _sensitivity.replay_a_move, _sensitivity.give_up))

TICK_STEPS.append(_sensitivity.start_the_months)

add_endpoint("studies", Studies)
add_endpoint("backtests", Backtests)
add_endpoint("what-if", WhatIf)
add_endpoint("what-if/batch", Batches)
