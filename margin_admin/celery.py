"""The Celery application. Its two tasks carry no work of their own: the database says what is to be done."""

import logging
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from celery import Celery, signals
from django.conf import settings
from kombu import Exchange, Queue

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "margin_admin.settings")

_STALLED_AFTER = 15  # seconds

app = Celery("margin_admin", include=["margin_admin.jobs.tasks"])
app.conf.update(
    broker_url=settings.BROKER_URL,
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    broker_connection_timeout=2,
    task_default_queue="live",
    task_ignore_result=True,
    # Only a retry reopens a dropped AMQP connection. One is enough: the sweeper sends again, and a page must not wait.
    task_publish_retry_policy={"max_retries": 1, "interval_start": 0, "interval_step": 0, "interval_max": 0},
    worker_pool_start_method="spawn",  # Polars hangs in a forked child
    worker_proc_alive_timeout=120,  # on a busy machine, a spawned child needs more than Celery's 4 seconds to start
    worker_prefetch_multiplier=1,
    worker_enable_remote_control=False,
    timezone="UTC",  # a New York crontab stalls when the clocks go back
    beat_scheduler="celery.beat:Scheduler",
    beat_max_loop_interval=5,
    beat_schedule={
        "tick": {"task": "margin_admin.tick", "schedule": settings.TICK_SECONDS, "options": {"expires": 60}},
    },
)
if not settings.BROKER_URL:
    app.conf.update(
        broker_url=f"sqla+sqlite:///{settings.HOME / 'broker.sqlite3'}",
        broker_transport="margin_admin.embedded.broker:Transport",
        worker_prefetch_multiplier=16,  # a polled transport stalls for seconds whenever its prefetch is full
    )
elif settings.BROKER_URL.startswith("redis"):
    app.conf.broker_transport_options = {"socket_connect_timeout": 2, "socket_timeout": 10, "max_retries": 0}
else:
    # During a resource alarm RabbitMQ reads nothing from a publisher. Windows takes these for milliseconds.
    timeouts = {"read_timeout": 10, "write_timeout": 10} if os.name == "posix" else {}
    app.conf.broker_transport_options = {"max_retries": 0, **timeouts}
    # RabbitMQ ends a worker that sits on a message for half an hour, as one does behind a long study. A message is
    # only a nudge, which the sweeper repeats, so these need no acknowledgement.
    app.conf.task_queues = [
        Queue(name, Exchange(name), name, no_ack=name == "studies") for name in ("live", "mail", "studies", "webhooks")
    ]


@signals.setup_logging.connect
def _keep_our_logging(**_: Any) -> None:
    """Does nothing: with a receiver here, Celery leaves Django's logging as it is."""


def _pulse(**_: Any) -> None:
    """Touches the file that a container's health check reads, since a worker and beat have no port to ask."""
    if settings.PULSE_FILE:
        with suppress(OSError):
            Path(settings.PULSE_FILE).touch()


@signals.worker_ready.connect
def _pulse_while_consuming(sender: Any, **_: Any) -> None:
    _pulse()
    threading.Thread(target=_watch_consumer, args=[sender], daemon=True).start()


def _watch_consumer(consumer: Any) -> None:
    """Ends a worker that has stopped taking messages, as one can when Redis restarts, so that it is restarted."""
    from celery.worker import state

    taken, healthy_at = 0, time.monotonic()
    while True:
        time.sleep(settings.TICK_SECONDS)
        has_room = len(state.reserved_requests) < consumer.pool.num_processes
        if state.all_total_count[0] > taken or not has_room or not _has_messages():
            taken, healthy_at = state.all_total_count[0], time.monotonic()
        if time.monotonic() - healthy_at < max(_STALLED_AFTER, 3 * settings.TICK_SECONDS):
            if consumer.connection:
                _pulse()
        elif not state.active_requests:
            logging.getLogger(__name__).error("this worker is taking no messages, so it ends")
            os._exit(1)


def _has_messages() -> bool:
    if not settings.BROKER_URL:
        return False
    for name in app.amqp.queues.consume_from:
        with suppress(Exception), app.connection_for_read() as broker:  # to Redis, an empty queue does not exist
            if broker.default_channel.queue_declare(name, passive=True).message_count:
                return True
    return False


@signals.beat_init.connect
def _pulse_at_each_tick(**_: Any) -> None:
    signals.after_task_publish.connect(_pulse)
