from django.db import DatabaseError, InterfaceError

from margin_admin.celery import app
from margin_admin.jobs import queue, worker
from margin_admin.logs import log


@app.task(name=queue.WORK)
def work(job_id: int) -> None:
    try:
        worker.answer(job_id)
    except (DatabaseError, InterfaceError) as error:
        log.warning("the database is away; the job waits for its lease to end", job_id=job_id, error=str(error))


@app.task(name=queue.TICK)
def tick() -> None:
    worker.tick()
