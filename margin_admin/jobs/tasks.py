"""The two Celery tasks: do a job, and tick."""

import os
import threading
from contextlib import suppress

from django.conf import settings
from django.db import DatabaseError, InterfaceError, close_old_connections, connection

from margin_admin.celery import app
from margin_admin.jobs import leases, queue, worker
from margin_admin.logs import log
from margin_admin.upgrades import rewinds, state

_LONGEST_SILENCE = 40  # seconds; longer than the connection itself takes to notice lost packets


def _end_this_process() -> None:
    os._exit(1)  # no thread can be stopped alone


def _reach_the_database() -> None:
    """Replaces a dead connection, which Celery does not in a spawned child. Ends the process if it never answers."""
    giving_up = threading.Timer(_LONGEST_SILENCE, _end_this_process)
    giving_up.start()
    try:
        close_old_connections()
        with suppress(DatabaseError, InterfaceError):
            connection.cursor().close()  # which first tries the connection
    finally:
        giving_up.cancel()


def _may_use_the_store() -> bool:
    """Asked at each task, since the store can be upgraded or restored beneath a worker that is running."""
    if mismatch := state.mismatch():
        log.error("the store is another release's, so this worker does nothing", error=mismatch)
        return False
    if rewound := rewinds.fault():
        log.error("a restore is not on record, so this worker does nothing", error=rewound)
        return False
    return True


@app.task(name=queue.WORK)
def work(job_id: int) -> None:
    """Does the job that a message names."""
    leases.on_hang = _end_this_process
    _reach_the_database()
    try:
        if _may_use_the_store():
            worker.handle_message(job_id)
    except (DatabaseError, InterfaceError) as error:
        log.warning("the database is away; the job waits for its lease to end", job_id=job_id, error=str(error))


@app.task(name=queue.TICK, time_limit=settings.JOB_SECONDS)
def tick() -> None:
    """Does the scheduler's steps."""
    _reach_the_database()
    try:
        if _may_use_the_store():
            worker.tick()
            rewinds.move_the_mark()
    except (DatabaseError, InterfaceError) as error:
        log.error("the database is away; the tick is skipped", error=str(error))
