"""A second process, which shares the demo's runs and studies while it is being built."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from margin_admin import _garbage
from margin_admin._apart import has_a_core_to_spare


@contextmanager
def helping() -> Iterator[None]:
    """The demo is the same without a helper, so its failure is no error."""
    if not has_a_core_to_spare():
        yield
        return
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as helper:
        try:
            yield
        finally:
            helper.kill()


def _help() -> None:
    import django

    _garbage.collect_less()
    django.setup()
    for library in ("scipy.sparse", "scipy.special", "holidays", "margin_admin.urls"):
        import_module(library)
    from charges.stress._jobs import STRESS
    from margin_admin.embedded.child import _end_with_parent
    from margin_admin.jobs import leases, queue, worker
    from margin_admin.jobs.models import Queue

    threading.Thread(target=_end_with_parent, daemon=True).start()
    jobs = leases.unfinished().exclude(queue=Queue.MAIL).exclude(kind=STRESS)
    with queue.without_workers():
        while True:
            if ready := leases.claimable(jobs):
                worker.work(ready[-1].pk, patient=False)  # the builder starts from the other end
            else:
                time.sleep(0.02)


if __name__ == "__main__":
    _help()
