"""`serve`: the web server here, with the workers and the scheduler as children that are restarted if they stop."""

import os
import signal
import subprocess
import sys
import threading
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing, suppress

import waitress
from django.conf import settings
from django.core import checks
from django.db import DatabaseError, connection

from margin_admin.celery import app
from margin_admin.errors import Fault, Refusal, refuse_if
from margin_admin.governance.models import User
from margin_admin.jobs.leases import claimable, unfinished
from margin_admin.jobs.models import Queue
from margin_admin.jobs.queue import wake
from margin_admin.logs import log
from margin_admin.tables import limits
from margin_admin.wsgi import application

_WORKER = ["worker", "--pool", "threads", "--without-gossip", "--without-mingle", "--without-heartbeat"]
_CHILDREN = (
    [*_WORKER, "--queues", f"{Queue.LIVE},{Queue.MAIL}", "--concurrency", "8", "--hostname", "live@%h"],
    [*_WORKER, "--queues", Queue.STUDIES.value, "--concurrency", "2", "--hostname", "studies@%h"],
    ["beat"],
)


def main(options: Namespace) -> None:
    """Serves the store on the chosen port."""

    def greet(url: str) -> None:
        print(f"Margin Admin is at {url}/admin/. Stop it with Ctrl-C.")
        if not User.objects.exists():
            print("There is no user yet. Add one with: margin-admin user NAME --role analyst")

    serve(options.port, greet)


def serve(port: int, greet: Callable[[str], None]) -> None:
    """Runs the site, its workers and its scheduler until stopped. `greet` is given the site's address."""
    refuse_if(Fault(str(problem)) for problem in checks.run_checks() if problem.is_serious())
    settings.SITE_URL = os.environ.setdefault("MARGIN_ADMIN_URL", f"http://127.0.0.1:{port}")
    try:
        server = waitress.create_server(
            application,
            host="127.0.0.1",
            port=port,
            threads=settings.WAITING_WRITES + 8,  # so that reads never wait behind writes
            max_request_body_size=limits.BYTES,
        )
    except OSError as error:
        raise Refusal(f"Port {port} cannot be used: {error.strerror}. Choose another with --port.") from None

    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        greet(settings.SITE_URL)
        sys.stdout.flush()
        threading.Thread(target=_start_children, args=[stopping]).start()
        server.run()
    finally:
        stopping.set()


def _start_children(stopping: threading.Event) -> None:
    """Starts the workers and the scheduler. The pages do not wait for this."""
    try:
        if not settings.BROKER_URL:
            _declare_queues()
    except Exception as error:
        log.error("no job can start: stop the server, and delete broker.sqlite3 in its home", error=str(error))
    for child in _CHILDREN:
        threading.Thread(target=_keep_running, args=(child, stopping)).start()
    _wake_waiting_jobs()


def _wake_waiting_jobs() -> None:
    """Wakes workers for jobs that a command left with no message. The scheduler would take half a minute."""
    with suppress(DatabaseError), closing(connection):
        wake(claimable(unfinished()))


def _declare_queues() -> None:
    """Makes the broker's tables and queues once, before the children race to."""
    with app.connection_for_write() as broker:
        for queue in Queue.values:
            broker.default_channel.queue_declare(queue)


def _keep_running(arguments: list[str], stopping: threading.Event) -> None:
    while not stopping.is_set():
        command = [sys.executable, "-m", "margin_admin.embedded.child", *arguments]
        with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as child:
            while child.poll() is None and not stopping.wait(0.2):
                pass
        if not stopping.wait(1):
            log.warning("restarting", process=arguments[0], exit_code=child.returncode)
