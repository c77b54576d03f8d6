"""The Celery application. Its two tasks carry no work of their own: the database says what is to be done."""

import os
from typing import Any

from celery import Celery, signals
from django.conf import settings

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "margin_admin.settings")

app = Celery("margin_admin", include=["margin_admin.jobs.tasks"])
app.conf.update(
    broker_url=settings.BROKER_URL,
    broker_connection_retry_on_startup=True,
    broker_connection_max_retries=None,
    broker_connection_timeout=2,
    task_default_queue="live",
    task_ignore_result=True,
    task_publish_retry=False,  # the sweeper sends again; a page must not wait for the broker
    worker_pool_start_method="spawn",  # Polars hangs in a forked child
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
    app.conf.broker_transport_options = {"max_retries": 0}


@signals.setup_logging.connect
def _keep_our_logging(**_: Any) -> None:
    """With a receiver here, Celery leaves Django's logging as it is."""
