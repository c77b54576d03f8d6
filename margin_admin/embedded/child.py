"""A Celery worker or beat that ends when the server that started it does, however that ends."""

import os
import sys
import threading
from importlib import import_module


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent's end of the pipe closes
    os._exit(0)


if __name__ == "__main__":
    if sys.platform == "win32":  # there, these hang as they load while another thread is reading stdin
        for library in ("numpy", "scipy.sparse", "scipy.special", "scipy.stats", "polars"):
            import_module(library)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if "studies" in sys.argv and hasattr(os, "nice"):
        os.nice(10)
    from margin_admin.celery import app

    app.start(["--quiet", *sys.argv[1:]])
