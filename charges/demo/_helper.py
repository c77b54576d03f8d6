"""A second process, which makes and checks the demo's book and then shares its runs and studies."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING

from charges.demo import _cores
from margin_admin import _garbage
from margin_admin._apart import has_a_core_to_spare
from members.terms import GSD

if TYPE_CHECKING:
    from charges.feeds._checked_files import CheckedFiles

_NEEDED_BY_RUNS = ("scipy.sparse", "scipy.special", "margin_admin.urls")  # and otherwise loaded by the first


@contextmanager
def helping() -> "Iterator[Callable[[], CheckedFiles | None]]":
    """Gives the means to say that the store is ready, and get the book. Without a helper, the demo makes its own."""
    if not has_a_core_to_spare():
        yield lambda: None
        return
    command = [sys.executable, "-m", __name__]
    pipe = subprocess.PIPE
    own_core = _cores.current()
    with _cores.only(_cores.allowed() - own_core):
        helper = subprocess.Popen(command, bufsize=0, stdin=pipe, stdout=pipe, start_new_session=True)
    with helper, _cores.only(own_core):

        def book() -> "CheckedFiles | None":
            assert helper.stdin and helper.stdout
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                helper.stdin.write(b"\n")
                reading: CheckedFiles = pickle.loads(helper.stdout.read())
                return reading
            return None

        try:
            yield book
        finally:
            helper.kill()


def _send_the_book() -> None:
    from charges.demo.book import _read_book

    content = pickle.dumps(_read_book())
    if not os.read(sys.stdin.fileno(), 1):  # the builder has gone
        sys.exit()
    with open(sys.stdout.fileno(), "wb", closefd=False) as pipe:  # an unbuffered stdout may write only a part
        pipe.write(content)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # which closes the pipe


def _share_the_jobs() -> None:
    from charges.demo import _lean_start

    _lean_start.set_up()
    for library in _NEEDED_BY_RUNS:
        import_module(library)
    from charges.stress._jobs import STRESS
    from margin_admin.embedded.child import _end_with_parent
    from margin_admin.jobs import leases, queue, worker
    from margin_admin.jobs.models import Queue

    threading.Thread(target=_end_with_parent, daemon=True).start()
    jobs = leases.unfinished().exclude(queue=Queue.MAIL).exclude(kind=STRESS)
    with queue.without_workers():
        while True:
            ready = leases.claimable(jobs)
            longest = [job for job in ready if job.lane == GSD]  # it must not be left to the end
            if ready:
                worker.work((longest or ready)[-1].pk, patient=False)  # the builder starts from the other end
            else:
                time.sleep(0.02)


if __name__ == "__main__":
    with _garbage.left_alone(), _cores.only(_cores.current()):
        _send_the_book()
        _share_the_jobs()
