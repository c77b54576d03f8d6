"""Holding a process to one core, on Linux.

Polars hands each query to another thread. For a small one, waking another core costs more than the query does.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PROCESS = Path("/proc/self")
_CORE = 36  # among the fields of its status that follow its name


def allowed() -> set[int]:
    """Empty where a process cannot choose."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") and _PROCESS.exists() else set()


def current() -> set[int]:
    if not allowed():
        return set()
    fields = (_PROCESS / "stat").read_text().rpartition(")")[2].split()
    return {int(fields[_CORE])}


@contextmanager
def only(cores: set[int]) -> Iterator[None]:
    """A process that is started meanwhile is held to them for good. With none, it does nothing."""
    before = allowed()
    _hold_to(cores)
    try:
        yield
    finally:
        _hold_to(before)


def _hold_to(cores: set[int]) -> None:
    if not cores:
        return
    for thread in (_PROCESS / "task").iterdir():
        with suppress(OSError):  # it has ended, or the system forbids this
            os.sched_setaffinity(int(thread.name), cores)
