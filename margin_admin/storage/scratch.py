"""A layer over the store that takes what a rehearsal writes, and is then thrown away. No other thread sees it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Layer:
    files: dict[str, bytes] = field(default_factory=dict)  # by digest
    caches: dict[str, Any] = field(default_factory=dict)  # of rows that are rolled back, whose ids will be used again


_layer = ContextVar[Layer | None]("layer", default=None)


def current() -> Layer | None:
    """Returns this thread's layer, if it has one."""
    return _layer.get()


@contextmanager
def laid() -> Iterator[None]:
    """Sends this thread's files to a new layer meanwhile."""
    token = _layer.set(Layer())
    try:
        yield
    finally:
        _layer.reset(token)
