"""Each task first drops a dead database connection. Celery's Django fix-up would, but a spawned child never gets it."""

from django.db import DatabaseError, InterfaceError, close_old_connections

from margin_admin.celery import app
from margin_admin.jobs import queue, worker
from margin_admin.logs import log


@app.task(name=queue.WORK)
def work(job_id: int) -> None:
    close_old_connections()
    try:
        worker.answer(job_id)
    except (DatabaseError, InterfaceError) as error:
        log.warning("the database is away; the job waits for its lease to end", job_id=job_id, error=str(error))


@app.task(name=queue.TICK)
def tick() -> None:
    close_old_connections()
    worker.tick()
