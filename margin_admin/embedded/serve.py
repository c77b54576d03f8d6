"""`serve`: the web server, the workers and the scheduler, each a child process that is restarted if it stops.

This process answers no request and does no job, so nothing that a user sends can end it.
"""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import closing, suppress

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

_WORKER = ["worker", "--pool", "threads", "--without-gossip", "--without-mingle", "--without-heartbeat"]
_CHILDREN = (
    [*_WORKER, "--queues", f"{Queue.LIVE},{Queue.MAIL}", "--concurrency", "8", "--hostname", "live@%h"],
    [*_WORKER, "--queues", Queue.STUDIES.value, "--concurrency", "2", "--hostname", "studies@%h"],
    ["beat"],
)
_WEBHOOKS = [*_WORKER, "--queues", Queue.WEBHOOKS.value, "--concurrency", "16", "--hostname", "webhooks@%h"]
_TIME_TO_END = 8  # seconds, after which a child that was told to end is killed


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
    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with _listen(port) as listener, suppress(KeyboardInterrupt):
        try:
            greet(settings.SITE_URL)
            sys.stdout.flush()
            _keep(["web", str(listener.fileno())], stopping)
            _start_workers(stopping)
            while True:
                time.sleep(1)  # on Windows, Ctrl-C ends no wait on an event
        finally:
            stopping.set()


def _listen(port: int) -> socket.socket:
    """Opens the site's socket. It outlives each web server, so a request that comes between two of them waits."""
    try:
        listener = socket.create_server(("127.0.0.1", port), backlog=1024)
    except OSError as error:
        reason = str(error.strerror).partition(" (while")[0]
        raise Refusal(f"Port {port} cannot be used: {reason}. Choose another with --port.") from None
    listener.set_inheritable(True)
    return listener


def _start_workers(stopping: threading.Event) -> None:
    """Starts the workers and the scheduler. The pages do not wait for this."""
    try:
        if not settings.BROKER_URL:
            _declare_queues()
    except Exception as error:
        log.error("no job can start: stop the server, and delete broker.sqlite3 in its home", error=str(error))
    for child in _CHILDREN:
        _keep(child, stopping)
    if settings.WEBHOOK_HOSTS or settings.RESULTS:
        _keep(_WEBHOOKS, stopping)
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


def _keep(arguments: list[str], stopping: threading.Event) -> None:
    """Keeps a child running, from a thread for which this process waits as it ends."""
    threading.Thread(target=_keep_running, args=(arguments, stopping)).start()


def _keep_running(arguments: list[str], stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            cause = f"exit code {_run_child(arguments, stopping)}"
        except OSError as error:  # as when there is no memory to start it
            cause = str(error)
        if not stopping.wait(1):
            log.warning("restarting", process=arguments[0], cause=cause)


def _run_child(arguments: list[str], stopping: threading.Event) -> int:
    """Runs a child until it ends or `serve` stops, and returns its exit code."""
    command = [sys.executable, "-m", "margin_admin.embedded.child", *arguments]
    needs_the_socket = arguments[0] == "web"
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, start_new_session=True, close_fds=not needs_the_socket
    ) as child:
        while child.poll() is None and not stopping.wait(0.2):
            pass
        try:
            child.communicate(timeout=_TIME_TO_END)  # which closes its stdin
        except subprocess.TimeoutExpired:
            child.kill()
    return child.returncode
