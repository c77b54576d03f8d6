"""The web server, a Celery worker or beat. It ends when the `serve` that started it does, however that ends."""

import os
import sys
import threading
from collections.abc import Callable
from importlib import import_module

_last_steps: list[Callable[[], object]] = []


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe closes
    try:
        for step in _last_steps:
            step()
    finally:
        os._exit(0)


def _serve_pages(descriptor: int) -> None:
    from margin_admin.embedded.web import create_server

    server = create_server(descriptor)
    _last_steps.append(server.task_dispatcher.shutdown)  # which gives the requests under way five seconds
    server.run()


def _run_celery(arguments: list[str]) -> None:
    if {"studies", "webhooks"}.intersection(arguments) and hasattr(os, "nice"):
        os.nice(10)
    from margin_admin.celery import app

    app.start(["--quiet", *arguments])


if __name__ == "__main__":
    if sys.platform == "win32":  # there, these hang as they load while another thread is reading stdin
        for library in ("numpy", "scipy.sparse", "scipy.special", "scipy.stats", "polars"):
            import_module(library)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if sys.argv[1] == "web":
        _serve_pages(int(sys.argv[2]))
    else:
        _run_celery(sys.argv[1:])
