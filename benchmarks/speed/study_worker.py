"""Does studies' jobs until none is left. Prints when it started and ended, and its seconds inside the engine."""

import time
from collections.abc import Callable
from typing import Any

import django

django.setup()

from charges.engine import carry, observations  # noqa: E402
from charges.runs import replay  # noqa: E402
from margin_admin.jobs import leases, queue, worker  # noqa: E402

in_engine = 0.0


def timed(step: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        global in_engine
        start, result = time.perf_counter(), step(*arguments)
        in_engine += time.perf_counter() - start
        return result

    return call


for module, name in ((replay, "compute"), (carry, "recall"), (observations, "observed"), (observations, "losses")):
    setattr(module, name, timed(getattr(module, name)))

started = time.time()
with queue.without_workers():
    for job in leases.unfinished().filter(queue="studies"):
        worker.work(job.pk)
print(started, time.time(), in_engine)
