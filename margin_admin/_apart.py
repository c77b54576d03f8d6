"""Work done in a second Python process, for when its steps are too small for threads to share."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from margin_admin import _garbage

T = TypeVar("T")


def has_a_core_to_spare() -> bool:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


@contextmanager
def apart(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Starts it, and gives the means to wait for its result. Work that fails there is done again here, to say why.

    `multiprocessing` would either fork, which Polars does not survive, or run the caller's script a second time.
    """
    command = [sys.executable, "-P", "-m", __name__]
    same_code = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipe = subprocess.PIPE
    with (
        subprocess.Popen(command, env=same_code, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process,
        ThreadPoolExecutor(1) as aside,
    ):

        def result() -> T:
            answer, _ = talking.result()
            found: T = work() if process.returncode else pickle.loads(answer)
            return found

        try:
            talking = aside.submit(process.communicate, pickle.dumps(work))
            yield result
        finally:
            process.kill()


if __name__ == "__main__":
    _garbage.collect_less()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    answers.write(pickle.dumps(pickle.loads(sys.stdin.buffer.read())()))
    answers.flush()
    os._exit(0)  # the caller is waiting, and there is nothing to tidy
