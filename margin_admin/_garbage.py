"""How often a process of ours searches for cycles of garbage. A program that only imports us keeps its own setting."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


def collect_less() -> None:
    """Nearly all that a start makes is kept to the end, and a crash's thousands of calls make no cycles to find."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


@contextmanager
def left_alone() -> Iterator[None]:
    """For a start of some seconds. The few cycles that it leaves are never looked for."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def settle() -> None:
    """Once a web process has started. Searching all that it keeps would hold up some page for a sixth of a second."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(10_000)  # so that no one search takes as long as a page
