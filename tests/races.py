"""Several things at once, each on its own database connection."""

import threading
from concurrent.futures import ThreadPoolExecutor

from django.db import connection

from margin_admin.errors import Refusal


def at_once(*steps):
    """For each step, "done" or its refusal."""
    start = threading.Barrier(len(steps))

    def take(step):
        try:
            start.wait()
            step()
        except Refusal as refusal:
            return refusal
        finally:
            connection.close()
        return "done"

    with ThreadPoolExecutor(len(steps)) as pool:
        return list(pool.map(take, steps))
