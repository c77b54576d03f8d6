"""Each task first drops a dead database connection. Celery's Django fix-up would, but a spawned child never gets it."""

import os

from django.conf import settings
from django.db import DatabaseError, InterfaceError, close_old_connections

from margin_admin.celery import app
from margin_admin.jobs import leases, queue, worker
from margin_admin.logs import log


def _end_this_process() -> None:
    os._exit(1)  # no thread can be stopped alone


@app.task(name=queue.WORK)
def work(job_id: int) -> None:
    leases._on_hanging[:] = [_end_this_process]
    close_old_connections()
    try:
        worker.answer(job_id)
    except (DatabaseError, InterfaceError) as error:
        log.warning("the database is away; the job waits for its lease to end", job_id=job_id, error=str(error))


@app.task(name=queue.TICK, time_limit=settings.JOB_SECONDS)
def tick() -> None:
    close_old_connections()
    worker.tick()
